import pytest
from gnuradio.wlidoa.station.settings import StationSettings, load_settings

TEXT = '{"format": "gr-wlidoa station", "version": 1, "name": "Dach Süd"}'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_name_survives_every_marked_encoding(tmp_path, encoding):
    (path := tmp_path / "station.json").write_text(TEXT, encoding)
    assert load_settings(path, StationSettings()).name == "Dach Süd"


def test_a_code_page_is_refused_since_saving_would_spoil_the_name(tmp_path):
    (path := tmp_path / "station.json").write_text(TEXT, "cp1252")
    with pytest.raises(ValueError, match="UTF-8"):
        load_settings(path, StationSettings())
