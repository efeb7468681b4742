"""Whether the quality that comes with a reading is good.

OPC DA and OPC UA both give it as a number. Most numbers make sense under one of them only, but 0 is bad in
DA and good in UA. So `good`, the codes that a person says are good, may name a standard in place of a code.
"""

import re
import unicodedata

Good = tuple[str | int | bool, ...]

OPC_UA, OPC_DA = "opcua", "opcda"
#: Only text that holds a status code in hex is a quality, as Telegraf's OPC UA input writes it.
STATUS_TEXT = "opcua text"

_HEX = re.compile(r"\b0x([0-9a-f]{1,8})\b")
_WHOLE = re.compile(r"-?[0-9]{1,10}(\.0*)?")
_DA_GOOD = 0xC0
#: The bits of a UA code that only inform: those of a changed structure or meaning, and those of a value.
_UA_FLAGS, _UA_HAS_INFO, _UA_INFO = 0xC000, 0x400, 0x39F


def spelling(quality: str | float) -> str:
    """A quality in lower case, without the brackets that some systems put around it."""
    if isinstance(quality, float) and quality.is_integer():
        quality = int(quality)
    return unicodedata.normalize("NFKC", str(quality)[:400]).strip("{}[]<> \t\r\n").lower()


def code_in(text: str) -> int | None:
    """The number that a spelling is, or holds in hex. Some programs write a UA code with a sign."""
    if match := _HEX.search(text):
        return int(match[1], 16)
    return int(float(text)) % 2**32 if _WHOLE.fullmatch(text) and text != "-1" else None


def standard_of(text: str) -> str | None:
    """The standard that a spelling must be of, if it tells."""
    code = code_in(text)
    if code is None or code < 4:
        return OPC_UA if text == "0x00000000" else None
    informs = _UA_FLAGS | (_UA_HAS_INFO | _UA_INFO if code & _UA_HAS_INFO else 0)
    return OPC_UA if code >> 16 or not code & ~informs else OPC_DA


def status_is_good(code: int) -> bool:
    """The top two bits of an OPC UA StatusCode are 00 for good, 01 for uncertain and 10 for bad."""
    return code >> 30 == 0


def is_good(quality: object, good: Good) -> bool | None:
    """Whether a reading of this quality is charted, or None if systems differ. One that states none is."""
    if not isinstance(quality, str | int | float):
        return quality is None or STATUS_TEXT in good
    text = spelling(quality)
    if STATUS_TEXT in good:
        return not (match := _HEX.search(text)) or status_is_good(int(match[1], 16))
    standard = next((each for each in (OPC_UA, OPC_DA) if each in good), None)
    if good and ((is_listed := text in map(spelling, good)) or not standard):
        return is_listed
    if (code := code_in(text)) is None:
        return bool(re.match(r"true$|ok\b|good", text))
    if standard := standard or standard_of(text):
        return status_is_good(code) if standard == OPC_UA else code & _DA_GOOD == _DA_GOOD
    if words := _HEX.sub("", text).strip(" ()0123456789."):
        return not code and bool(re.search(r"\bok\b|good", words))
    return None
