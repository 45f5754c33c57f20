"""DBC and LDF files as people save them."""

from pathlib import Path

import pytest

from emsd.common import shipped
from emsd.common.buses import dbc
from emsd.common.buses.binding import SignalError
from emsd.common.buses.dbc import FlawedMessage, find_signal, load_dbc
from emsd.common.buses.ldf import load_ldf
from emsd.common.errors import UserError

USED = """BU_: Sensor

BO_ 256 Battery: 8 Sensor
 SG_ Temp : 0|32@1- (0.5,-40) [0|0] "°C" Sensor
"""
FLOAT = "SIG_VALTYPE_ 256 Temp : 1;\n"
OTHER = 'BO_ 257 Other: 8 Sensor\n SG_ X : 0|8@1+ (1,0) [0|0] "" Sensor\n'
FLAWS = [
    OTHER.replace("(1,0)", "(0,5,0)"),
    OTHER.replace(" X ", " 0_X "),
    OTHER.replace('""', '"'),
    OTHER.replace("Other", "2017_5"),
    OTHER.replace("BO_", "B0_"),
    OTHER.replace("257", "1075054137"),
    OTHER.replace(": 8", ": 99999999"),
    OTHER + "SIG_VALTYPE_ 257 Gone : 1;\n",
    'VAL_ 999 Gone 0 "off";\nSIG_VALTYPE_ 999 Gone : 1;\n',
    'VAL_ 256 Temp 0 "no semicolon"\n',
    'CM_ SG_ 256 Temp "never closed;\n',
    'CM_ SG_ 256 Temp "a 5" pipe"; ',
    'CM_ "It once was:\nBO_ 300 Battery: 8 Sensor\n SG_ Temp : 0|8@1+ (1,0) [0|0] \\"\\" X";\n',
    'BA_ "Undefined" BO_ 256 1;\n',
]


def temperature(write, text):
    messages = load_dbc(Path(write(text, "a.dbc")))
    message, signal = find_signal(messages, "Battery.Temp")
    return message.frame_id, signal.scale, signal.offset, signal.unit, signal.is_float


@pytest.mark.parametrize("flaw", FLAWS)
def test_a_flaw_in_what_is_not_used_does_no_harm(write, flaw):
    assert temperature(write, USED + flaw + FLOAT) == (256, 0.5, -40, "°C", True)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16", "utf-16-be"])
def test_any_usual_encoding(write, encoding):
    assert temperature(write, USED.replace("\n", "\r\n").encode(encoding))[3] == "°C"


def test_an_id_too_long_to_be_standard_is_extended(write):
    text = (USED + FLOAT).replace("256", str(0x18FF0001))
    assert temperature(write, text) == (0x18FF0001, 0.5, -40, "°C", True)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.5", "0,5", "line 4: not valid DBC at column 25"),
        ("SG_", "SG", "line 4: not valid DBC"),
        ("BO_", "B0_", "line 3: not valid DBC"),
        ("256", "4000000000", "line 3: .* more than 29 bits"),
        ("0.5", "0", "line 4: Temp's scale is 0"),
        ("0|32", "40|32", "line 4: Temp does not fit"),
    ],
)
def test_a_flaw_in_a_used_message_is_named_though_an_earlier_file_has_it(write, old, new, message):
    texts = {"good.dbc": USED, "bad.dbc": USED.replace(old, new) + OTHER}
    messages = [one for name, text in texts.items() for one in load_dbc(Path(write(text, name)))]
    with pytest.raises(SignalError, match=rf"bad\.dbc, {message}"):
        find_signal(messages, "Battery.Temp")


def test_a_file_of_nothing_but_flaws_is_given_up(write, monkeypatch):
    monkeypatch.setattr(dbc, "MAX_FLAWED_MESSAGES", 2)
    with pytest.raises(UserError, match="over the limit of 2 flaws"):
        load_dbc(Path(write(FLAWS[0] * 3, "a.dbc")))


def test_a_flaw_in_an_ldf_names_its_line(write):
    text = (shipped.DBC_DIR / "reference-sensor.ldf").read_text()
    line = text[: text.index("LIN_speed")].count("\n") + 1
    with pytest.raises(UserError, match=rf"a\.ldf, line {line}: .*LIN_sped"):
        load_ldf(Path(write(text.replace("LIN_speed", "LIN_sped").encode("utf-16"), "a.ldf")))


def test_every_public_description_loads(data):
    dbcs, ldfs = list(data.rglob("*.dbc")), list(data.rglob("*.ldf"))
    assert dbcs and ldfs
    for path in dbcs:
        sound = [one for one in load_dbc(path) if not isinstance(one, FlawedMessage)]
        text = path.read_bytes()
        assert len(sound) == text.count(b"\nBO_ ") - text.count(b" VECTOR__INDEPENDENT_SIG_MSG:")
    for path in ldfs:
        assert load_ldf(path).get_unconditional_frames()
