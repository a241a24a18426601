"""Has a release's libweir write the devices that image_test.c checks.

write_devices.py LIBWEIR_SO FOLDER

The device `single` is left by a process that was killed. The parity set a, b, c is closed.
"""
import os
import signal
import struct
import sys
from ctypes import CDLL, CFUNCTYPE, byref, c_size_t, c_uint64, c_void_p

# These are as in image_test.c.
KEYS, LARGE_BYTES, TTL_SECONDS, START_SECONDS, MARK = 120, 300000, 1000, 5000, 77
KEPT, EXPIRING, OVERWRITTEN, DELETED, FATE_COUNT = range(5)

clock = CFUNCTYPE(c_uint64, c_void_p)(lambda _: START_SECONDS)


def store(library: CDLL, cache: c_void_p, key: int, version: int, ttl_seconds: int) -> None:
    size = LARGE_BYTES + key if key < FATE_COUNT else key - FATE_COUNT
    value = bytes((2 * key + version + i // 10000) % 256 for i in range(size))
    assert library.weir_set(cache, struct.pack("I", key), c_size_t(4), value, c_size_t(size),
                            ttl_seconds) == 0


def make_cache(library: CDLL, devices: str) -> c_void_p:
    options, cache = c_void_p(library.weir_options_new()), c_void_p()
    for name, value in (("devices", devices), ("device_size", "8M"), ("memory", "16M"),
                        ("power_loss", "keep")):
        assert library.weir_options_set(options, name.encode(), value.encode()) == 0
    library.weir_options_set_clock(options, clock, None)
    assert library.weir_open(options, byref(cache)) == 0

    for key in range(KEYS):
        store(library, cache, key, 0, TTL_SECONDS if key % FATE_COUNT == EXPIRING else 0)
    assert library.weir_flush(cache) == 0

    for key in range(OVERWRITTEN, KEYS, FATE_COUNT):
        store(library, cache, key, 1, 0)
    assert library.weir_raise_mark(cache, 1, c_uint64(MARK)) == 0
    assert library.weir_flush(cache) == 0

    # Nothing is flushed after these, so only the journal has them when the kill comes.
    for key in range(DELETED, KEYS, FATE_COUNT):
        assert library.weir_delete(cache, struct.pack("I", key), c_size_t(4)) == 0
    return cache


def main(library_path: str, folder: str) -> None:
    library = CDLL(library_path)
    library.weir_options_new.restype = c_void_p

    child = os.fork()
    if not child:
        make_cache(library, f"{folder}/single")
        os.kill(os.getpid(), signal.SIGKILL)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGKILL

    assert library.weir_close(make_cache(library, ",".join(f"{folder}/{n}" for n in "abc"))) == 0


if __name__ == "__main__":
    main(*sys.argv[1:])
