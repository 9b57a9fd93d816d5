"""In place of the driver, where the board file has no CAN chip. Nobody waits for a frame, so none is lost."""


class NoCan:
    def start(self, _bitrate: int, _accepted_ids: tuple) -> None:
        pass

    def send(self, _identifier: int, _data: bytearray) -> bool:
        return True

    def flush(self) -> int:
        return 0

    def receive(self, _data: bytearray) -> int:
        return -1
