"""The forms of the two imports."""

import pytest

from tests.support import gut
from tests.support.app import client_for, problem_of

COMMUNITY, PROTOCOL = "/v1/imports/lotka-volterra", "/v1/imports/protocol"
TABLE = b";a;b;growth\na;-1;0,5;1\nb;0;-2;3\n"


@pytest.fixture(scope="module")
def client():
    return client_for()


def test_an_imported_model_is_ready_to_use(client):
    model = client.post(COMMUNITY, files={"interactions": TABLE}).json()["model"]
    [equilibrium] = client.post("/v1/equilibria", json={"model": model}).json()["equilibria"]
    assert equilibrium["state"] == pytest.approx([1.75, 1.5])


@pytest.mark.parametrize("place", ["data", "params"])
def test_options_come_in_the_form_or_the_query(client, place):
    options = {"transpose": "true", "delimiter": "semicolon", "sheet": ""}
    files = {"interactions": TABLE, "growth_rates": ("", b"")}
    answer = client.post(COMMUNITY, files=files, **{place: options}).json()
    assert answer["model"]["interactions"] == [[-1, 0], [0.5, -2]]


@gut.needs_gut
def test_the_gut_files(client):
    files = {"interactions": gut.INTERACTIONS.read_bytes(), "growth_rates": gut.GROWTH.read_bytes()}
    assert client.post(COMMUNITY, files=files).json()["model"] == gut.gut_request()


@pytest.mark.parametrize(
    ("route", "sent", "remedy"),
    [
        (COMMUNITY, {"content": TABLE}, "-F interactions=@FILE"),
        (COMMUNITY, {"files": {"interactions": (None, "table.csv")}}, "-F interactions=@FILE"),
        (COMMUNITY, {"files": {"growth_rates": TABLE}}, "-F interactions=@FILE"),
        (COMMUNITY, {"files": {"interaction": TABLE}}, "Did you mean 'interactions'"),
        (COMMUNITY, {"files": [("interactions", TABLE)] * 2}, "sent twice"),
        (COMMUNITY, {"files": {"interactions": TABLE}, "data": {"transposed": "1"}}, "mean 'transpose'"),
        (COMMUNITY, {"content": b"x", "headers": {"Content-Type": "multipart/form-data"}}, "boundary"),
        (
            COMMUNITY,
            {"content": b"x", "headers": {"Content-Type": "multipart/form-data; boundary=b"}},
            "multipart",
        ),
        (PROTOCOL, {"files": {"protocol": b"0,0\n1,1"}, "data": {"gain": "0,5"}}, "decimal point"),
        (PROTOCOL, {"files": {"protocol": b"0,0\n1,1"}, "data": {"gain": "nan"}}, "finite"),
        (PROTOCOL, {"files": {"protocol": b"0,0\n1,1"}, "data": {"time_scale": "0"}}, "above 0"),
    ],
)
def test_a_wrong_form_says_what_to_send(client, route, sent, remedy):
    assert remedy in problem_of(client.post(route, **sent))["detail"]


def test_an_upload_past_the_body_limit():
    response = client_for(max_body_bytes=1000).post(PROTOCOL, files={"protocol": b"0,0\n" * 1000})
    assert problem_of(response, 413)["code"] == "too_large"
