"""Stands in for the driver on a board without a CAN chip. It discards frames, and counts none as lost."""


class NoCan:
    def start(self, _bitrate: int, _accepted_ids: tuple) -> None:
        pass

    def send(self, _identifier: int, _data: bytearray) -> bool:
        return True

    def flush(self) -> int:
        return 0

    def receive(self, _data: bytearray) -> int:
        return -1
