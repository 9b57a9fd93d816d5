"""For MicroPython 1.23, where a small result of large integers stays large, and allocates in each use."""

import micropython


@micropython.viper
def _small(value: int) -> int:
    return value


def shrink_integers(objects: tuple) -> None:
    """In these objects of the firmware, and in all that they hold."""
    seen, waiting = set(), list(objects)
    while waiting:
        each = waiting.pop()
        if id(each) not in seen:
            seen.add(id(each))
            for name, value in list(each.__dict__.items()):
                if type(value) is int and abs(value) < 0x3FFFFFFF:
                    setattr(each, name, _small(value))
                for held in value if type(value) in (list, tuple) else (value,):
                    if getattr(type(held), "__module__", "").startswith("ucap."):
                        waiting.append(held)
