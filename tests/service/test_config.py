import re
from pathlib import Path

import pytest

from kcenter.errors import InputError
from kcenter.question import Question
from kcenter_service.config import load_settings

ROOT = Path(__file__).parents[2]
STREAM = '[streams.s]\ncoords = ["x", "y"]\n'


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def load(text):
        Path("kcenter.toml").write_text(text)
        return load_settings(None)

    return load


def test_defaults(load):
    settings = load(STREAM)
    stream = settings.stream("s")
    assert (settings.kafka.bootstrap, settings.http.port) == ("127.0.0.1:9092", 8080)
    assert (stream.name, stream.topic, stream.partitions) == ("s", "s", 4)
    assert (stream.layout.dimensions, stream.layout.metric) == (2, "euclidean")
    assert stream.question == Question()


def test_every_name_reaches_the_layout_or_the_question(load):
    stream = load("""
        [streams.s]
        coords = "p0..p2"
        id = "key"
        metric = "cosine"
        group = ["continent", "country"]
        cost = "price"
        weight = "people"
        eligible = "open"
        keep = "name"
        cells = 100
        max_k = 30
        k = 5
        outliers = 2
        quotas = { NA = 2, "EU/FR" = 1, "*" = 1 }
        at_least = { NA = 1 }
        budget = 9
        fixed = [[1, 2, 3]]
        time_limit = 1.5
    """).stream("s")
    assert stream.layout.fields == (
        *("p0", "p1", "p2", "continent", "country"),
        *("key", "price", "people", "open", "name"),
    )
    assert stream.layout.metric == "angular"
    assert stream.question == Question(
        5, 2, {"NA": 2, "EU/FR": 1, "*": 1}, {"NA": 1}, 9, [[1, 2, 3]], 1.5
    )
    assert stream.new_summary().question.quotas == stream.question.quotas


@pytest.mark.parametrize(("text", "outliers"), [("1.5%", "1.5%"), ("15", 15)])
def test_outliers_from_the_environment_are_a_share_or_a_number(load, monkeypatch, text, outliers):
    monkeypatch.setenv("KCENTER_STREAMS__S__OUTLIERS", text)
    stream = load(STREAM + 'effort = "quick"').stream("s")
    assert stream.question == Question(outliers=outliers, effort="quick")


def test_latitude_comes_first_and_implies_haversine(load):
    layout = load('[streams.s]\ncoords = ["lon", "lat"]').stream("s").layout
    assert (layout.coords, layout.metric) == (("lat", "lon"), "haversine")


def test_topic_config_takes_kafkas_names_with_or_without_quotes(load, monkeypatch):
    text = '[kafka.topic_config]\nsegment.bytes = 5\n"segment.ms" = "6"\npreallocate = true'
    wanted = {"segment.bytes": "5", "segment.ms": "6", "preallocate": "true"}
    assert load(text).kafka.topic_config == wanted
    monkeypatch.setenv("KCENTER_KAFKA__TOPIC_CONFIG", '{"retention.ms": -1}')
    assert load("").kafka.topic_config == {"retention.ms": "-1"}


def test_the_environment_overrides_single_keys(load, monkeypatch):
    monkeypatch.setenv("KCENTER_KAFKA__BOOTSTRAP", "127.0.0.1:1234")
    monkeypatch.setenv("KCENTER_STREAMS__S__K", "7")
    monkeypatch.setenv("KCENTER_STREAMS__S__KEEP", '["a", "b"]')
    monkeypatch.setenv("KCENTER_STREAMS__S__GROUP", "c,d")
    settings = load(f'[kafka]\nbootstrap = "localhost:1"\nreplication_factor = 3\n{STREAM}k = 1')
    stream = settings.stream("s")
    assert (settings.kafka.bootstrap, settings.kafka.replication_factor) == ("127.0.0.1:1234", 3)
    assert (stream.question.k, stream.keep, stream.group) == (7, ("a", "b"), ("c", "d"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (STREAM + "outliers = 0.01", "or a share such as 1%"),
        (STREAM + 'outliers = "200%"', "from 0% to 100%"),
        (STREAM + 'outliers = "1%"\nk = 2\nepsilon = 1', "no fixed weight"),
        (STREAM + 'effort = "fast"', "quick, normal, thorough"),
        (STREAM + "outlier = 1", "streams.s: unknown key 'outlier'; did you mean 'outliers'?"),
        (STREAM + 'rejected_topic = "s"', "cannot be s, which a stream reads"),
        (STREAM + 'rejected_topic = "a b"', "streams.s.rejected_topic"),
        ('[kafka.topic_config]\ncleanup.policy = "delete"', "cleanup.policy cannot be set"),
        ("[kafka]\nsession_timeout = 0", "kafka.session_timeout"),
        ('[kafka]\noauth_scope = "kafka"', "oauth_scope needs sasl_mechanism OAUTHBEARER"),
        ('[kafka]\noauth_token_url = "https://me:hush@example.org"', "it must look like https"),
        ("[kafak]", "did you mean 'kafka'?"),
        ('_env_file = "x"', "unknown key '_env_file'"),
        ("[http]\nport = 70000", "http.port: it must be less than"),
        ('[kafka]\nbootstrap = "http://x"', "host:9092"),
        ("[streams.s]", "streams.s.coords: it is required"),
        ('[streams.s]\ncoords = "v"', "dimensions must give the length of 'v'"),
        ('[streams."a b"]\ncoords = "x,y"', "letters, digits"),
        ("streams = 3", "must be a table"),
        (STREAM + "dimensions = 3", "coords names 2 fields"),
        (STREAM + "k = true", "streams.s.k: k must be a whole number"),
        (STREAM + "k = -1", "k must be a whole number"),
        (STREAM + 'metric = "miles"', "haversine"),
        (STREAM + "quotas = { a = 1 }", "quotas needs group, tags or attributes"),
        (STREAM + "budget = 1", "budget needs cost"),
        (STREAM + "fixed = [[1]]", "needs 2 coordinates"),
        (STREAM + "epsilon = 0.5", "epsilon needs a default question"),
        (STREAM + 'attributes = "a,a"', "attributes names 'a' more than once"),
        (STREAM + 'sites = ""', "sites must name a file"),
        ("[kafka", "not valid TOML"),
    ],
)
def test_a_bad_setting_gets_one_line_that_names_it(load, text, message):
    with pytest.raises(InputError, match=re.escape(message)) as caught:
        load(text)
    assert "\n" not in str(caught.value)


def test_a_named_file_must_exist(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        load_settings(tmp_path / "absent.toml")


@pytest.mark.parametrize("page", ["README.md", "docs/configuration.md"])
def test_the_documented_examples_load(load, page):
    example = re.search(r"```toml\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)[1]
    assert load(example).streams


def test_the_containers_settings_load():
    assert load_settings(ROOT / "deploy/kcenter.toml").streams
