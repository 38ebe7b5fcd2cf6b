"""However a trace is compressed or saved, replay gives the plain file's result or says why not."""
import bz2
import fcntl
import gzip
import io
import lzma
import struct
import subprocess
import tarfile
import termios
import zlib

import pytest

from fuzz import seeds
from harness import TIERCTL, wait_for

COMMAND = [TIERCTL, "replay", "-", "payoff", "--ratio", "1:1", "--json"]
# Long enough to fill the buffers several times, even when compressed.
ADDRESSES = [zlib.crc32(b"%d" % n) % (1 << 24) for n in range(30000)]
TEXTS = {"ramulator": "".join(f"{address % 97} {address}\n" for address in ADDRESSES),
         "recording": "tierd-recording 1\nround 1 1\n" +
         "".join(f"{address:#x} {address % 97}\n" for address in ADDRESSES) + "end 30000\n"}
TRACES = {**{name: text.encode() for name, text in TEXTS.items()}, "perf": seeds.perf_data()}
SHORT = b"3 4096\n10 8192 12288\n"


def zstd(data, *options):
    return subprocess.run(["zstd", *options], input=data, stdout=subprocess.PIPE, check=True).stdout


CODECS = {"gzip": gzip.compress, "xz": lambda data: lzma.compress(data, preset=0), "zstd": zstd}
each_codec = pytest.mark.parametrize("codec", CODECS)


def result_of(content):
    result = subprocess.run(COMMAND, input=content, capture_output=True)
    assert (result.returncode, result.stderr) == (0, b"")
    return result.stdout


def refusal(content):
    result = subprocess.run(COMMAND, input=content, capture_output=True)
    assert (result.returncode, result.stdout, result.stderr.count(b"\n")) == (1, b"", 1), result
    return result.stderr.decode()


@each_codec
@pytest.mark.parametrize("kind", TRACES)
def test_compressed(tmp_path, kind, codec):
    plain, compress = TRACES[kind], CODECS[codec]
    expected = result_of(plain)
    (tmp_path / "misnamed.bz2").write_bytes(compress(plain))
    assert subprocess.check_output([*COMMAND[:2], tmp_path / "misnamed.bz2",
                                    *COMMAND[3:]]) == expected
    pieces = plain[:3], b"", plain[3:101], plain[101:]
    assert result_of(b"".join(map(compress, pieces))) == expected
    assert result_of(b"".join(compress(piece) + bytes(8) for piece in pieces)) == expected


def test_frames_that_hold_no_data():
    skipped = struct.pack("<II", 0x184d2a50, 4) + b"note"
    assert result_of(skipped + zstd(SHORT) + skipped) == result_of(SHORT)


@each_codec
def test_a_pipe_that_gives_a_byte_at_a_time(codec):
    with subprocess.Popen(COMMAND, stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                          bufsize=0) as process:
        for byte in CODECS[codec](SHORT) * 2:
            process.stdin.write(bytes([byte]))
            wait_for(lambda: fcntl.ioctl(process.stdin, termios.FIONREAD, bytes(4)) == bytes(4),
                     "it to be read", interval=0.001)
        assert process.communicate()[0] == result_of(SHORT * 2)


@each_codec
def test_every_cut_within_a_stream_is_refused(codec):
    stream = CODECS[codec](SHORT)
    for size in range(1, len(stream)):
        assert f"the {codec} data is truncated" in refusal(stream + stream[:size]), size
    assert "truncated" in refusal(stream[:-1])


@each_codec
def test_damage_is_named_and_not_taken_for_a_bad_line(codec):
    stream = CODECS[codec](TRACES["ramulator"])
    for at in *range(100, len(stream), len(stream) // 8), len(stream) - 1:
        damaged = stream[:at] + bytes([stream[at] ^ 0x55]) + stream[at + 1:]
        assert f"the {codec} data is" in refusal(damaged), at
    assert "damaged" in refusal(stream + b"?" + stream[1:])


def xz_with_dictionary(shift):
    """Only the header claims it, so that making the file takes no such memory."""
    stream = bytearray(lzma.compress(SHORT, preset=0))
    stream[16] = 2 * (shift - 12)
    stream[20:24] = struct.pack("<I", zlib.crc32(stream[12:20]))
    return bytes(stream)


def zstd_with_window(shift):
    stream = zstd(SHORT)
    return stream[:5] + bytes([shift - 10 << 3]) + stream[6:]


@pytest.mark.parametrize("with_window", [xz_with_dictionary, zstd_with_window])
def test_the_decompressor_s_memory_is_bounded(with_window):
    assert result_of(with_window(27)) == result_of(SHORT)
    assert "too much memory" in refusal(with_window(29))


def test_other_wrappings_are_named():
    archive = io.BytesIO()
    with tarfile.open(fileobj=archive, mode="w:gz") as tar:
        member = tarfile.TarInfo("trace")
        member.size = len(SHORT)
        tar.addfile(member, io.BytesIO(SHORT))
    assert "a tar file; unpack" in refusal(archive.getvalue())
    assert "a bzip2 file; unpack" in refusal(bz2.compress(SHORT))


SAVED = {
    "no last newline": lambda text: text[:-1].encode(),
    "the same, compressed": lambda text: zstd(text[:-1].encode()),
    "blank last lines": lambda text: (text + "\n \t\n\r\n ").encode(),
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "dos": lambda text: text.replace("\n", "\r\n").encode() + b"\x1a",
    "joined": lambda text: text.replace("\n", "\n\ufeff", 1).encode(),
    "pasted": lambda text: text.replace(" ", "\xa0").encode(),
    **{name: lambda text, name=name: text.encode(name)
       for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")}}


@pytest.mark.parametrize("kind", TEXTS)
def test_text_as_it_is_saved(kind):
    expected = result_of(TRACES[kind])
    assert [name for name, save in SAVED.items() if result_of(save(TEXTS[kind])) != expected] == []


def test_a_recording_cut_within_its_count_is_refused():
    assert "truncated" in refusal(zstd(TRACES["recording"][:-2]))
