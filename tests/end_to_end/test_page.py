"""The page in Chromium, on one real deployment."""

import csv
import json
import re
from decimal import Decimal

import httpx
import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright
from scipy.spatial.distance import cdist

from tests.support.deployment import Deployment
from tests.support.processes import HTTP, PATIENCE
from tests.support.programs import path_of
from tests.support.siting import write_sites

READ, WRITE = "read-hush-51c0", "write-hush-e7a2"
HOSTILE = '<img src=x onerror="document.title=1">'
GROUPS = [HOSTILE, "__proto__", "plain"]
SITES = [
    {"id": f"at{x}", "x": x, "y": 0, "rent": 1, "use": use}
    for x, use in [(0, HOSTILE), (10, "shop"), (20, "shop")]
]
#: With one process for all tabs of the solver, a new tab starts none.
FLAGS = ["--disable-gpu", "--disable-software-rasterizer", "--process-per-site"]
#: For a test that would wait seconds for the page's next look at the streams.
HURRY = "{ const wait = setTimeout; setTimeout = (call, delay) => wait(call, delay / 10); }"
STREAMS = """
[streams.{name}-world]
coords = ["lat", "lon"]
group = "kind"
cost = "price"
keep = ["name"]
partitions = 1
k = 3
outliers = 2
[streams.{name}-sited]
coords = ["x", "y"]
partitions = 1
weight = "w"
sites = "{sites}"
attributes = ["use"]
cost = "rent"
[streams.{name}-empty]
coords = ["x", "y"]
partitions = 1
[streams.{name}-recorded]
coords = ["x", "y"]
partitions = 1
k = 1
time = "at"
window = "1h"
window_end = "event"
last = "30m"
[streams.{name}-idle]
coords = ["x", "y"]
partitions = 1
time = "at"
window = "2s"
panes = 2
"""


def places():
    """Three towns, one across the antimeridian and one around the pole, and two strays."""
    random = np.random.default_rng(0)
    for number in range(90):
        north, east = random.uniform(-4, 4, 2)
        lat, lon = [(north, east % 360 - 180), (85 + north, 45 * east), (north, east)][number % 3]
        labels = {"id": f"<b>{number}", "name": HOSTILE, "kind": GROUPS[number % 3]}
        yield labels | {"lat": lat, "lon": lon, "price": 2}
    for lon in (-90, 90):
        yield {"id": f"stray{lon}", "lat": -50, "lon": lon, "kind": "plain", "price": 9}


class Site:
    """A solver with tokens, and streams in five dimensions, on the globe, empty and windowed."""

    def __init__(self, deployment):
        self.deployment = deployment
        self.world, self.empty = f"{deployment.name}-world", f"{deployment.name}-empty"
        tokens = f'[http]\ntoken = "{READ}"\nwrite_token = "{WRITE}"\n'
        settings = deployment.config.read_text().replace("[http]\n", tokens)
        self.sites = deployment.config.with_name("sites.jsonl")
        write_sites(self.sites, SITES)
        streams = STREAMS.format(name=deployment.name, sites=self.sites)
        deployment.config.write_text(settings + streams)
        self.url = deployment.serve()[1].url
        headers = {"authorization": f"Bearer {WRITE}"}
        self.api = httpx.Client(
            base_url=self.url, headers=headers, timeout=PATIENCE, trust_env=False
        )
        self.publish(self.world, list(places()))
        self.publish(deployment.name, deployment.new_points(200))

    def publish(self, stream, points):
        self.api.post(f"/v1/streams/{stream}/points", json=points).raise_for_status()
        self.solution(stream, k=1, fresh=True)

    def solution(self, stream, **question):
        response = self.api.post(f"/v1/streams/{stream}/solution", json=question)
        return response.raise_for_status().json()

    def open(self, page, stream, token=READ):
        page.goto(f"{self.url}/#stream={stream}")
        enter_token(page, token)
        expect(page.locator("#certificate")).to_contain_text(re.compile("cover|no points"))


@pytest.fixture(scope="module")
def site(bootstrap, tmp_path_factory):
    with Deployment(bootstrap, tmp_path_factory.mktemp("page"), dimensions=5) as deployment:
        yield Site(deployment)


@pytest.fixture(scope="module")
def window():
    """One for all tests, since a window costs far more than a tab. Tokens are kept by tab."""
    expect.set_options(timeout=PATIENCE * 1000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path_of("chromium"), args=FLAGS)
        window = browser.new_context()
        window.set_default_timeout(PATIENCE * 1000)
        yield window


@pytest.fixture(scope="module")
def blank(window, site):
    """A tab at the solver's origin, in which to call single modules. It keeps the window open."""
    page = window.new_page()
    page.goto(f"{site.url}/healthz")
    return page


@pytest.fixture
def page(window, blank, site):
    """Every test also fails on a script's error, a breach of the policy, or a stray request."""
    with window.new_page() as page:
        faults, urls = [], []
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("console", lambda line: "Policy" in line.text and faults.append(line.text))
        page.on("request", lambda request: urls.append(request.url))
        yield page
        window.set_offline(False)
        assert faults == []
        assert [url for url in urls if not url.startswith((f"{site.url}/", "data:"))] == []
        assert "hush" not in " ".join([*urls, page.url])


def enter_token(page, token):
    page.get_by_label("Bearer token").fill(token)
    page.keyboard.press("Enter")


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def picture(page):
    return page.evaluate(
        """async () => {
            await new Promise(requestAnimationFrame);
            return document.querySelector("canvas").toDataURL();
        }"""
    )


def test_an_answer_is_shown_with_true_bounds_and_names_as_text(site, page):
    site.open(page, site.world)
    answer = site.solution(site.world)
    sentence = page.locator("#certificate").inner_text()
    assert sentence.startswith("3 centers cover all but 2 of 92 points within ")
    figures = re.findall(r"([\d,.]+) km", page.locator("#bounds").inner_text())
    assert f"within {figures[0]} km" in sentence
    radius, lower = (float(text.replace(",", "")) for text in figures)
    assert answer["radius"] <= radius <= 1.001 * answer["radius"]
    assert 0.999 * answer["lower_bound"] <= lower <= answer["lower_bound"]

    ids = page.locator("#centers tbody button").all_inner_texts()
    assert sorted(ids) == sorted(center["id"] for center in answer["centers"])
    expect(page.locator("#legend")).to_contain_text("2 cells beyond the radius")
    page.locator("#centers tbody button").first.click()
    for part in ("#legend", "#quotas", "#centers", "#tip"):
        expect(page.locator(part)).to_contain_text(HOSTILE)
    assert page.locator("main img, main b").count() == 0


def test_the_controls_ask_and_a_refusal_keeps_the_last_answer(site, page):
    site.open(page, site.world)
    page.get_by_label("__proto__ at most").fill("0")
    page.get_by_label("Budget").fill("4")
    page.get_by_label("Outliers").fill("")
    press(page, "Solve")
    expect(page.locator("#certificate")).to_contain_text("2 centers cover all 92 points")
    expect(page.locator("#legend")).not_to_contain_text("__proto__")

    page.get_by_label("Budget").fill("1")
    press(page, "Solve")
    expect(page.locator("#failure")).to_contain_text(re.compile("budget.*still shown"))
    expect(page.locator("#centers tbody tr")).to_have_count(2)
    press(page, "Defaults")
    expect(page.locator("#centers tbody tr")).to_have_count(3)
    expect(page.locator("#failure")).to_be_hidden()


def test_the_controls_take_a_share_of_outliers_and_an_effort(site, page):
    site.open(page, site.world)
    page.get_by_label("Outliers").fill("2.5 %")
    page.get_by_label("Effort").select_option("quick")
    with page.expect_request(lambda sent: "2.5%" in (sent.post_data or "")) as asked:
        press(page, "Solve")
    assert asked.value.post_data_json == {"k": 3, "outliers": "2.5%", "effort": "quick"}
    expect(page.locator("#certificate")).to_contain_text("cover all but 2.5% of 92 points")
    expect(page.locator("#legend")).to_contain_text("2 cells beyond the radius")
    press(page, "Defaults")
    expect(page.get_by_label("Effort")).to_have_value("normal")


def test_a_radius_asks_for_the_most_or_the_fewest(site, page):
    site.open(page, site.world)
    before, certificate = picture(page), page.locator("#certificate")
    page.get_by_label("Service radius, in km").fill("1500")
    expect(page.get_by_label("Outliers")).to_be_disabled()
    press(page, "Solve")
    expect(certificate).to_contain_text(
        re.compile("3 centers cover .*90 of 92 points within 1,500")
    )
    expect(page.locator("#bounds")).to_contain_text(re.compile(r"Optimum at most\s*90"))
    expect(page.locator("#legend")).to_contain_text("2 cells beyond the radius")
    expect(page.locator("#curve")).to_be_hidden()
    assert picture(page) != before

    page.get_by_label("Centers, k").fill("")
    page.get_by_label("Outliers").fill("1")
    press(page, "Solve")
    expect(certificate).to_contain_text("4 centers cover all but 1 of 92 points within 1,500 km")
    expect(page.locator("#bounds")).to_contain_text(re.compile(r"Optimum at least\s*4"))
    with page.expect_download() as download:
        press(page, "CSV")
    assert len(list(csv.DictReader(download.value.path().read_text().splitlines()))) == 4
    press(page, "Start replay")
    expect(page.locator("#failure")).to_contain_text("A replay finds the smallest radius")
    press(page, "Defaults")
    expect(page.locator("#bounds")).to_contain_text("Radius at most")


def test_quotas_count_the_attributes_of_sites_and_a_new_file_is_followed(site, page):
    page.add_init_script(HURRY)
    stream, rows = f"{site.deployment.name}-sited", page.locator("#centers tbody button")
    site.publish(stream, [{"x": x, "y": 1, "w": w} for x, w in [(0, 0.5), (10, 1.25), (20, 2)]])
    site.open(page, stream)
    names = [f"use:{HOSTILE}", "use:shop", "Any other use"]
    expect(page.locator("#quotas tbody th")).to_have_text(names)
    expect(page.get_by_label("Budget")).to_be_visible()
    page.get_by_label("use:shop at most").fill("1")
    page.get_by_label("Service radius").fill("2")
    press(page, "Solve")
    expect(page.locator("#certificate")).to_contain_text("a weight of 2.5 out of 3.75 within 2,")
    expect(rows).to_have_text(["at20", "at0"])
    expect(page.locator("#centers")).to_contain_text(HOSTILE)
    assert page.locator("main img").count() == 0
    write_sites(site.sites, SITES[:2])
    expect(rows).to_have_text(["at10", "at0"])


def test_a_wrong_token_is_named_and_a_good_one_outlasts_a_reload(site, page):
    page.goto(site.url)
    enter_token(page, "wrong-hush")
    expect(page.get_by_role("dialog")).to_contain_text("not valid")
    page.keyboard.press("Escape")
    expect(page.locator("#certificate")).to_contain_text("needs a token")
    press(page, "Token")
    enter_token(page, READ)
    expect(page.locator("#bounds")).to_be_visible()
    page.reload()
    expect(page.locator("#bounds")).to_be_visible()


def test_the_keyboard_reaches_the_map_the_question_and_the_curve(site, page):
    def tab_to(selector):
        for _ in range(40):
            page.keyboard.press("Tab")
            if page.locator(f"{selector}:focus").count():
                return
        pytest.fail(f"Tab never came to {selector}.")

    site.open(page, site.world)
    tab_to("canvas")
    pictures = [picture(page)]
    for key in ("+", "ArrowLeft", "0"):
        page.keyboard.press(key)
        pictures.append(picture(page))
    assert len(set(pictures)) == 3
    assert pictures[0] == pictures[-1]

    tab_to("[name=k]")
    page.keyboard.type("4\n")
    expect(page.locator("#certificate")).to_contain_text("4 centers")
    tab_to("#curve button")
    page.keyboard.press("Enter")
    expect(page.locator("#curve circle")).to_have_count(6)
    tab_to("#curve circle")
    page.keyboard.press("Enter")
    expect(page.locator("#certificate")).to_contain_text("1 center covers")


def test_a_phone_needs_no_scrolling_sideways(site, page):
    page.set_viewport_size({"width": 320, "height": 640})
    site.open(page, site.world)
    assert page.evaluate("document.documentElement.scrollWidth") == 320
    assert page.locator("canvas").bounding_box()["width"] > 250


def test_an_empty_stream_and_a_lost_solver_are_explained(site, page):
    site.open(page, site.world)
    page.get_by_label("Stream").select_option(site.empty)
    expect(page.locator("#certificate")).to_contain_text("no points yet")
    for absent in ("#bounds", "#centers", "#budget", "#quotas", "#last", "[data-format=geojson]"):
        expect(page.locator(absent)).to_be_hidden()
    page.context.set_offline(True)
    expect(page.locator("#connection")).to_contain_text("does not answer")
    page.context.set_offline(False)
    expect(page.locator("#connection")).to_be_hidden()


def test_a_stopped_stream_says_why(site, page):
    def stop(route):
        reply = route.fetch().json()
        for stream in reply["streams"]:
            stream |= {"state": "stopped", "cause": "The topic <b>gone</b> does not exist."}
        route.fulfill(json=reply)

    site.open(page, site.world)
    page.route("**/v1/streams", stop)
    expect(page.locator("#counts")).to_contain_text("stopped")
    expect(page.locator("#connection")).to_have_text("The topic <b>gone</b> does not exist.")


def test_it_solves_again_only_when_the_stream_has_moved(site, page):
    page.add_init_script(HURRY)
    solves, deployment = [], site.deployment
    page.on("request", lambda request: "/solution" in request.url and solves.append(request))
    site.open(page, deployment.name)
    expect(page.locator("#caption")).to_contain_text("5 dimensions on two principal axes")
    page.get_by_label("Centers, k").fill("3")
    press(page, "Solve")
    for _ in range(5):
        page.wait_for_event("response", lambda response: response.url.endswith("/v1/streams"))
    assert len(solves) == 1
    before = picture(page)
    site.publish(deployment.name, deployment.new_points(50))
    expect(page.locator("#certificate")).to_contain_text(f"all {len(deployment.points)} points")
    assert picture(page) != before


def test_the_standing_answer_is_pushed_and_marks_what_moved(site, page):
    asked, deployment = [], site.deployment
    page.on("request", lambda request: asked.append(request.url.partition("?")[0]))
    site.open(page, deployment.name)
    expect(page.locator("#standing")).to_contain_text("ersion")
    (point,) = deployment.new_points(1)
    site.publish(deployment.name, [point | {"id": "far", "x": [500] * 5}])
    expect(page.locator("#centers tbody tr:has(mark)")).to_contain_text(["far"])
    routes = [url.rpartition(deployment.name)[2] for url in asked]
    assert (routes.count("/centers"), routes.count("/solution")) == (1, 0)
    assert routes.count("/centers/events") == 1


def test_downloads_hold_the_answer_that_was_asked_for(site, page):
    site.open(page, site.world)
    page.get_by_label("Centers, k").fill("2")
    press(page, "Solve")
    expect(page.locator("#centers tbody tr")).to_have_count(2)
    for name, rows_of in {
        "CSV": lambda text: csv.DictReader(text.splitlines()),
        "GeoJSON": lambda text: json.loads(text)["features"],
        "JSON": lambda text: json.loads(text)["centers"],
    }.items():
        with page.expect_download() as download:
            press(page, name)
        assert download.value.suggested_filename == f"{site.world}-centers.{name.lower()}"
        ids = {row["id"] for row in rows_of(download.value.path().read_text())}
        assert ids == set(page.locator("#centers tbody button").all_inner_texts())


def test_a_replay_asks_for_the_other_token_and_can_be_cancelled(site, page):
    site.open(page, site.world)
    press(page, "Start replay")
    expect(page.get_by_role("dialog")).to_contain_text("may write")
    enter_token(page, WRITE)
    expect(page.get_by_role("progressbar")).to_be_visible()
    expect(page.locator("#legend")).to_contain_text("2 outliers")
    expect(page.locator("#bounds")).to_contain_text("Exact radius")
    with page.expect_download() as download:
        press(page, "GeoJSON")
    assert len(json.loads(download.value.path().read_text())["outliers"]) == 2
    press(page, "Back to live")
    expect(page.locator("#legend")).to_contain_text("2 cells beyond")

    page.get_by_role("button", name="Start replay").dblclick()
    expect(page.locator("#replay-state")).to_contain_text("was cancelled")
    jobs = site.api.get("/v1/replays").json()["replays"]
    assert [job["state"] for job in jobs] == ["cancelled", "done"]


def recorded(*rows):
    return [{"id": f"x{x}", "x": x, "y": 0, "at": f"2020-05-01T{at}:00Z"} for x, at in rows]


def test_last_narrows_all_that_is_asked_and_centers_move_with_the_window(site, page):
    stream, asked = f"{site.deployment.name}-recorded", []
    rows = (0, "11:10"), (10, "11:40"), (20, "11:56"), (30, "12:00"), (99, "09:00")
    site.publish(stream, recorded(*rows))
    site.open(page, stream, WRITE)
    certificate, last = page.locator("#certificate"), page.get_by_label("Last")
    expect(certificate).to_contain_text("3 points from 2020-05-01 11:30:00 to 12:00:00 UTC within")
    expect(page.locator("#counts")).to_contain_text("4 points in a window of 1h · 1 late")
    expect(last).to_have_value("30m")
    for text, part, expected in (
        ("", "#certificate", "all 4 points from 2020-05-01 11:00:00"),
        ("2h", "#failure", "keeps a window of 1h"),
        ("5m", "#legend", "2 cells"),
    ):
        last.fill(text)
        press(page, "Solve")
        expect(page.locator(part)).to_contain_text(expected)

    page.on("request", lambda request: request.method == "POST" and asked.append(request))
    press(page, "Draw curve")
    expect(page.locator("#curve p")).to_contain_text("For 2 points")
    with page.expect_download():
        press(page, "CSV")
    with page.expect_response("**/replays") as started:
        page.get_by_role("button", name="Start replay").dblclick()
    assert started.value.ok
    assert [request.post_data_json["last"] for request in asked] == ["5m"] * 8

    expect(page.locator("#legend")).not_to_contain_text("moved")
    page.emulate_media(reduced_motion="reduce")
    site.publish(stream, recorded((35, "12:20"), (55, "12:21")))
    expect(page.locator("#legend")).to_contain_text("1 moved")
    assert picture(page) == picture(page)


def test_an_idle_window_moves_on_and_says_why_it_is_empty(site, page):
    stream = f"{site.deployment.name}-idle"
    site.publish(stream, recorded((0, "12:00")))
    site.open(page, stream)
    certificate = page.locator("#certificate")
    expect(certificate).to_contain_text(re.compile("no points from .* UTC. 1 point came too late"))
    expect(certificate).not_to_have_text(certificate.inner_text())


def test_bounds_are_rounded_outward_at_every_size(blank):
    random = np.random.default_rng(0)
    values = [0, 1, 0.1 + 0.2, 9999.6, 1000.04, 0.99999, *10 ** random.uniform(-30, 30, 300)]
    texts = blank.evaluate(
        """async (values) => {
            const { roundedDown, roundedUp } = await import("/static/numbers.js");
            return values.map((value) => [roundedDown(value), roundedUp(value)]);
        }""",
        list(map(float, values)),
    )
    for value, pair in zip(values, texts, strict=True):
        low, high = (Decimal(text.replace(",", "")) for text in pair)
        assert low <= Decimal(str(value)) <= high <= low * Decimal("1.001")


@pytest.mark.parametrize("center", [(0, 179), (85, 20), (-70, -170)])
def test_a_circle_holds_the_places_within_its_radius(blank, center):
    random = np.random.default_rng(0)
    points = random.uniform((-88, -179), (88, 179), (400, 2))
    (north, east), (lats, lons) = np.radians(center), np.radians(points).T
    cosines = np.sin(north) * np.sin(lats) + np.cos(north) * np.cos(lats) * np.cos(lons - east)
    distances = 6371 * np.arccos(cosines)
    for radius in (4000, 13000):
        inside = blank.evaluate(
            """async ([center, radius, points]) => {
                const space = (await import("/static/globe.js")).globe(null);
                const places = points.map(space.ofPoint);
                const frame = space.fit(places, 2000, 1000);
                const ball = frame.ball(space.ofPoint(center), radius);
                const pen = new OffscreenCanvas(1, 1).getContext("2d");
                return places.map((place) => pen.isPointInPath(ball, ...frame.project(place)));
            }""",
            [list(center), radius, points.tolist()],
        )
        assert not any((inside != (distances < radius)) & (abs(distances - radius) > 20))


@pytest.mark.parametrize("metric", ["euclidean", "manhattan", "chebyshev", "angular"])
def test_a_flat_picture_never_lengthens_a_distance(blank, metric):
    """Or else a covered cell would be marked as an outlier. In two dimensions it is exact."""
    random = np.random.default_rng(0)
    for dimensions in (2, 3):
        points = random.normal(size=(20, dimensions))
        x, y = np.linalg.qr(random.normal(size=(dimensions, 2)))[0].T.tolist()
        axes = {"origin": [0.5] * dimensions, "x": x, "y": y} if dimensions > 2 else None
        drawn = blank.evaluate(
            """async ([layout, axes, points]) => {
                const space = (await import("/static/plane.js")).plane(layout, axes);
                const [first, ...others] = points.map(space.ofPoint);
                return others.map((place) => space.distance(first, place));
            }""",
            [{"metric": metric, "dimensions": dimensions, "coords": ["x"]}, axes, points.tolist()],
        )
        name = {"manhattan": "cityblock", "angular": "cosine"}.get(metric, metric)
        true = cdist(points[:1], points[1:], name)[0]
        true = np.arccos(1 - true) if metric == "angular" else true
        assert all(drawn <= true + 1e-9) if axes else drawn == pytest.approx(true)


def test_the_api_page_lists_the_routes(site, page):
    page.goto(f"{site.url}/docs")
    page.get_by_text("Get Solution").click()
    expect(page.get_by_role("button", name="Try it out")).to_be_visible()


def test_the_files_are_open_and_a_link_to_the_page_works_from_any_site(site):
    def get(path, **headers):
        return HTTP.get(site.url + path, headers=headers)

    assert "default-src 'none'" in get("/").headers["content-security-policy"]
    assert get("/static/main.js").is_success
    assert get("/static/%2e%2e/__init__.py").status_code == 404
    assert get("/v1/streams").status_code == 401
    link = {"sec-fetch-site": "cross-site", "sec-fetch-dest": "document"}
    assert get("/", **link).is_success
    assert get("/openapi.json", **link).status_code == 403
    assert get("/", **link | {"sec-fetch-dest": "iframe"}).status_code == 403
