import pytest

from vrqoe.collectors.players.addresses import file_name_from_address, url_without_secrets


@pytest.mark.parametrize(
    "address",
    [
        "https://cdn.example/v/a.mpd?Signature=se/cret&Expires=1",
        "https://cdn.example/v/a.mpd?secret",
        "https://cdn.example/v/a.mpd#secret",
        "https://cdn.example/v/a.mpd;jsessionid=secret",
        "https://cdn.example/v/a.mpd&token=secret",
        "https://me:secret@cdn.example/v/a.mpd",
        "https://cdn.example/exp=1~hmac=secret/v/a.mpd",
        "https://cdn.example/v/eyJhbGci.secret.c2ln/a.mpd",
        "https://cdn.example/v/a.mpd%3Ftoken%3Dse%2Fcret",
        "https%3A%2F%2Fcdn.example%2Fv%2Fa.mpd%3Ftoken%3Dsecret",
    ],
)
def test_a_token_is_left_out_wherever_it_is(address):
    assert url_without_secrets(address) == "https://cdn.example/v/a.mpd"
    assert file_name_from_address(address) == "a.mpd"


@pytest.mark.parametrize("name", ["film", "Who is there?", "Tom & Jerry #2; a=b.mp4", "urn:a:1"])
def test_other_names_stay_whole(name):
    assert url_without_secrets(name) == file_name_from_address(f"/films/{name}") == name


def test_a_file_name_reads_as_people_write_it():
    assert file_name_from_address("http://cdn.example/deep%20dive.mp4") == "deep dive.mp4"
    assert file_name_from_address(r"C:\films\dive.mp4") == "dive.mp4"
    assert file_name_from_address("rtsp://me:secret@camera") == "camera"
