import hashlib

import pytest

from kcenter.errors import KCenterError
from kcenter_service.broker import jars

JAR = jars.Jar("org.example", "thing", "1.0", hashlib.sha256(b"classes").hexdigest())


@pytest.fixture
def served(tmp_path, monkeypatch):
    monkeypatch.setattr(jars, "user_cache_path", lambda _: tmp_path / "cache")
    monkeypatch.setenv("MAVEN_MIRROR_URL", (tmp_path / "mirror").as_uri())
    path = tmp_path / "mirror/org/example/thing/1.0/thing-1.0.jar"
    path.parent.mkdir(parents=True)
    return path


def test_a_jar_is_downloaded_once_and_again_if_damaged(served):
    served.write_bytes(b"classes")
    (cached,) = jars.fetch([JAR])
    cached.write_bytes(b"class")
    assert jars.fetch([JAR])[0].read_bytes() == b"classes"
    served.unlink()
    assert jars.fetch([JAR]) == [cached]


def test_a_jar_with_another_hash_is_not_kept(served, tmp_path):
    served.write_bytes(b"other classes")
    with pytest.raises(KCenterError, match="SHA-256"):
        jars.fetch([JAR])
    assert not list((tmp_path / "cache/jars").iterdir())


def test_a_failed_download_names_the_jar(served):
    with pytest.raises(KCenterError, match=r"Cannot download thing-1\.0\.jar"):
        jars.fetch([JAR])
