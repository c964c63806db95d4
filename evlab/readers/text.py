"""From a file to text: the size limit and the encoding."""

import codecs
import re
from pathlib import Path

from evlab.errors import InputError

MAX_FILE_MB = 1_000

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Words for time, start, charging and load. A header holds too few letters for statistics, but often one of these.
_TELLTALES = {
    "cp949": "시간|시각|일시|일자|시작|충전|부하",
    "gb18030": "时间|日期|开始|充电|电量|负荷",
    "cp932": "時間|時刻|日時|日付|開始|充電|電力",
    "cp950": "時間|日期|開始|充電|電量",
    "cp1251": "[Вв]ремя|[Дд]ата|[Нн]ачало|нергия|агрузка",
    "cp1250": "ątek|ęcia|ńczenia|Začátek|Spotřeba|[Zz]użycie",
}


def read_text(path: str | Path, limit_mb: float = MAX_FILE_MB) -> str:
    """The text of a file in any usual encoding, with Unix line ends."""
    return decode(read_bytes(path, limit_mb), path)[0]


def read_bytes(path: str | Path, limit_mb: float = MAX_FILE_MB) -> bytes:
    """The content of a file that is no larger than the limit."""
    file = Path(path)
    try:
        if file.exists() and not file.is_file():
            raise InputError(f"{path}: this is a folder or a device, not a file. Name the file itself.")
        size_mb = file.stat().st_size / 1e6
        if size_mb > limit_mb:
            raise InputError(f"{path}: the file has {size_mb:,.0f} MB; the limit is {limit_mb:,g} MB. Export less.")
        return file.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the path.") from None
    except OSError as error:
        raise InputError(f"{path}: the file cannot be read ({error.strerror}). Check the path.") from None


def decode(data: bytes, path: str | Path, encoding: str | None = None) -> tuple[str, str | None]:
    """The text, with Unix line ends, and the code page if it had to be guessed."""
    guess = None
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), encoding)
    if encoding is None and data[:200].count(0) > len(data[:200]) / 4:
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeError:
        if encoding:
            raise InputError(f"{path}: the file is not {encoding} text, or it is cut off. Save it as UTF-8.") from None
        guess = _guess_code_page(data)
        text = data.decode(guess, errors="replace")
    if len(re.findall(r"[\x01-\x08\x0e-\x19]", text[:4000])) > len(text[:4000]) / 50:
        raise InputError(f"{path}: this is not a text file. Save it as UTF-8 text.")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\0", ""), guess


def _guess_code_page(data: bytes) -> str:
    head = data[:1_000_000]
    as_utf8 = head.decode("utf-8", errors="replace")
    broken = as_utf8.count("\ufffd")
    if data.startswith(codecs.BOM_UTF8) or len(re.findall(r"[^\x00-\x7f]", as_utf8)) > 2 * broken > 0:
        return "utf-8"  # with a stray byte
    for name, words in _TELLTALES.items():
        if re.search(words, head[:4000].decode(name, errors="replace")):
            return name
    if not re.search(rb"[\x80-\xff]{4}", head):
        return "cp1252"  # accents among Latin letters
    from charset_normalizer import from_bytes

    words_only = b" ".join(re.findall(rb"[\x80-\xff][\x40-\xff]*", head)[:2000])
    best = from_bytes(words_only, cp_isolation=[*_TELLTALES, "cp1252", "cp1253"]).best()
    return best.encoding if best else "cp1252"
