"""Sites, attributes and fractions of weight, from records to answers, against brute force."""

import random

import pytest

import kcenter
from kcenter.errors import InputError
from kcenter_service.config import StreamSettings
from kcenter_service.config.sites import load_sites
from kcenter_service.kafka.manifest import fingerprint
from kcenter_service.questions import complete_diverse
from kcenter_service.server.site_file import SiteFile
from tests.core.brute_force import at_most
from tests.service.test_latest import START, KeyedPartition
from tests.service.test_standing import Steps
from tests.support.siting import choices, radius_of, write_sites

COLUMNS = {"group": "land", "tags": "t", "attributes": ["kind"], "cost": "rent", "keep": ["name"]}
QUESTION = {"k": 3, "quotas": {"kind:shop": 1, "north": 2}, "budget": 5}
KEEPING = [{}, {"window": 60, "panes": 4}, {"latest": True}, {"latest": True, "window": 60}]


def stream_of(**names):
    return StreamSettings(name="s", topic="s", coords=["x"], dimensions=2, **names)


def place(draw, name):
    labels = {"land": draw.choice(["north", "south"]), "kind": draw.choice(["shop", "depot"])}
    more = {"t": ["a", "b"], "rent": draw.choice([1, 2, 3]), "name": name.upper()}
    return {"id": name, "x": [draw.uniform(0, 9), draw.uniform(0, 9)]} | labels | more


def is_allowed(centers):
    shops = sum(each["kind"] == "shop" for each in centers)
    northern = sum(each["land"] == "north" for each in centers)
    return shops <= 1 and northern <= 2 and sum(each["rent"] for each in centers) <= 5


def check(answer, points, candidates):
    by_id = {each["id"]: each for each in candidates}
    centers = [by_id[center.id] for center in answer.centers]
    assert [(each.coords, each.attributes, each.fields) for each in answer.centers] == [
        (each["x"], {"kind": each["kind"]}, {"name": each["name"]}) for each in centers
    ]
    assert answer.points == len(points) and is_allowed(centers)
    best = min(radius_of(points, each) for each in choices(candidates, 3, is_allowed))
    assert at_most(answer.lower_bound, best) and at_most(radius_of(points, centers), answer.radius)


async def views(draw, stream, new_point):
    """Each with its points. Time passes, keys come again, and the worker restarts."""
    partition, live = KeyedPartition(stream), {}
    for step in range(16):
        partition.now = START + 8 * step
        key = f"k{draw.randrange(8) if stream.latest else step}"
        # The first weights are whole, so that their type changes on the way.
        point = new_point(key) | {"w": draw.choice([0, 2, 0.25] if step > 4 else [1, 2])}
        partition.send(key, point, partition.now)
        live[key] = point, partition.now
        await partition.meet_a_mishap(draw)
        if step % 4 == 3:
            view = await partition.view()
            start = view.span.start / 1e6 if view.span else 0
            yield view, [point for point, time in live.values() if time >= start]


@pytest.mark.parametrize("keeping", KEEPING, ids=str)
@pytest.mark.parametrize("cells", [2, 64])
async def test_attributes_and_any_weight_reach_the_standing_answer(keeping, cells):
    draw, steps = random.Random(cells), Steps(**QUESTION)
    stream = stream_of(weight="w", cells=cells, **COLUMNS, **keeping)
    async for view, points in views(draw, stream, lambda key: place(draw, key)):
        check(steps.to(view), points, points)
        with view.union(solving=False) as summary:
            assert summary.weight == sum(each["w"] for each in points)


@pytest.mark.parametrize("keeping", [*KEEPING, {"epsilon": 1}], ids=str)
@pytest.mark.parametrize("cells", [2, 64])
async def test_every_center_is_a_site(keeping, cells, tmp_path):
    draw, steps, path = random.Random(cells), Steps(**QUESTION), tmp_path / "sites.jsonl"
    # Their ids are keys of the stream too, which must mean nothing.
    write_sites(path, sites := [place(draw, f"k{number}") for number in range(7)])
    stream = stream_of(weight="w", cells=cells, sites=path, **COLUMNS, **QUESTION, **keeping)
    async for view, points in views(draw, stream, lambda key: {"x": place(draw, key)["x"]}):
        view = view.with_sites(load_sites(stream))
        check(view.solve(stream.question), points, sites)
        check(steps.to(view), points, sites)
        outline = view.outline(10)
        assert outline["groups"] == ["north", "south"]
        assert outline["attributes"] == ["a", "b", "kind:depot", "kind:shop"]


def test_neither_the_sites_nor_their_columns_shape_a_summary():
    assert fingerprint(stream_of(sites="a.csv", eligible="e", **COLUMNS)) == fingerprint(
        stream_of()
    )


def test_diversity_takes_none_of_the_sites_quotas():
    stream = stream_of(sites="a.csv", diverse=4, **COLUMNS, **QUESTION)
    assert complete_diverse(kcenter.DiverseQuestion(), stream) == kcenter.DiverseQuestion(3)
    with pytest.raises(InputError, match="not among its sites"):
        complete_diverse(kcenter.DiverseQuestion(2, {"north": 1}), stream)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (None, "sites.csv"),
        ("lat,lon,rent\n", "no rows"),
        ("lat,lon\n1,2\n", "'rent'"),
        ("lat,lon,rent\n1,2,3\n1,2,3\n99,2,3\n", "line 4: The latitude"),
    ],
)
async def test_a_bad_file_is_refused_at_first_and_later_leaves_the_sites(text, cause, tmp_path):
    path = tmp_path / "sites.csv"
    stream = StreamSettings(name="s", topic="s", coords="lat,lon", sites=path, cost="rent")
    path.write_text("lat,lon,rent\n5,6,7\n")
    followed = SiteFile(stream)
    first = followed.current
    path.unlink() if text is None else path.write_text(text)
    with pytest.raises(InputError, match=f"streams.s.sites cannot be used.*{cause}"):
        SiteFile(stream)
    await followed.refresh()
    assert followed.current is first and cause in followed.warning

    for text, is_same in ("Longitude;Latitude;rent\n6;5;7\n", True), ("lat,lon,rent\n5,6,8", False):
        path.write_text(text)
        await followed.refresh()
        assert (followed.current.checksum == first.checksum, followed.warning) == (is_same, None)
