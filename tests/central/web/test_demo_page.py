"""An operator's day on the demo, in a browser. Every test also fails on an error in its console."""

import re
from urllib.parse import urlencode

import httpx
import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.browser import serious_violations
from tests.servers import PHASEWATCH, Process, wait_for


class Demo:
    def __init__(self, url):
        self.url = url
        self.rows = self.get("estimates")
        self.area = self.get("area", name=self.rows[0]["area"])
        self.homes = [row for row in self.area["devices"] if row["kind"] == "hems" and row["status"] == "confirmed"]
        flagged = {finding["device"] for finding in self.area["findings"]}
        self.home = next(row for row in self.homes if row["device"] not in flagged and len(row["phase"]) == 1)

    def get(self, route, **parameters):
        return httpx.get(f"{self.url}/api/v1/{route}", params=parameters, timeout=120, trust_env=False).json()


@pytest.fixture
def demo(tmp_path):
    with Process([*PHASEWATCH, "demo", "--days", "2"], tmp_path / "log") as process:
        url = wait_for(lambda: re.search(r"Web page: (\S+)", process.output()), "the demo's page", 120)[1]
        wait_for(lambda: "until Ctrl-C" in process.output(), "the replay's end", 240)
        yield Demo(url)


def tile(page, label):
    return page.locator(".tile").filter(has=page.get_by_text(label, exact=True))


def panel(page, title):
    return page.locator("section").filter(has=page.get_by_role("heading", name=title, exact=True))


def test_from_an_address_to_a_work_list_and_a_plan(demo, page):
    """The demo takes long to start, so these are the steps of one test."""
    for step in (look_at_the_area, search_an_address, record_a_contradicting_check, plan_and_export, open_a_plan):
        step(demo, page)
    every_view_is_accessible(demo, page)
    tap_the_map_on_a_phone(demo, page.context.browser)
    page.goto("about:blank")


def look_at_the_area(demo, page):
    page.goto(demo.url)
    expect(tile(page, "Confirmed")).to_contain_text(f"{len(demo.homes)} of 313 consumers")
    page.get_by_role("link", name=demo.area["name"]).click()
    expect(page.locator(".map a")).to_have_count(len(demo.rows))
    expect(page.locator(".map a .A:not(.hollow)")).to_have_count(sum(row["phase"] == "A" for row in demo.homes))
    expect(page.get_by_role("table", name="devices").locator("tbody tr").first).to_contain_text("hems")
    page.locator(".map > svg").click(position={"x": 5, "y": 5})
    expect(page.locator(".choice").first).to_contain_text(re.compile(r"Charger: [ABC].*sags least"))


def search_an_address(demo, page):
    page.get_by_label("Search all areas").fill(demo.home["labels"]["address"].lower())
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", level=1)).to_contain_text("Search for")
    page.locator("tbody a").first.click()
    expect(page.get_by_role("heading", level=1)).to_have_text(demo.home["device"])
    expect(panel(page, "What decided")).to_contain_text(f"favours {demo.home['phase']}")
    expect(panel(page, "What decided")).to_contain_text("needs a probability of 99.8 %")
    expect(page.get_by_role("img", name="The measured voltage")).to_contain_text(re.compile(r"2\d\d V"))
    expect(page.get_by_role("img", name="over the reference of phase")).to_have_count(0)
    page.get_by_text("The published models").click()
    expect(page.get_by_role("img", name="over the reference of phase")).to_have_count(3)


def record_a_contradicting_check(demo, page):
    other = "B" if demo.home["phase"] == "A" else "A"
    expect(page.get_by_label("Phase found")).to_have_value("")  # a preset answer would flatter the accuracy
    page.get_by_label("Phase found").select_option(other)
    page.get_by_label("Inspector").fill("<b>Kim</b>")
    page.get_by_label("Note").fill("<i>at the fuse</i>")
    page.get_by_role("button", name="Record", exact=True).click()
    expect(panel(page, "Findings")).to_contain_text(f"checked on {other}, but")
    page.get_by_role("link", name="Checks").click()
    expect(tile(page, "Field accuracy")).to_contain_text("0 of 1 checked were right")
    for text in ("<b>Kim</b>", "<i>at the fuse</i>"):
        expect(page.get_by_role("cell", name=text)).to_be_visible()
    sheet = f"device,phase\n{demo.homes[-1]['device']},{demo.homes[-1]['phase']}\n".encode()
    page.locator("[type=file]").set_input_files({"name": "crew.csv", "mimeType": "text/csv", "buffer": sheet})
    expect(tile(page, "Field accuracy")).to_contain_text("1 of 2 checked were right")
    page.get_by_label("Estimate", exact=True).select_option("wrong")
    with page.expect_download() as download:
        page.get_by_role("button", name="Export CSV").click()
    assert list(pd.read_csv(download.value.path()).inspector) == ["<b>Kim</b>"]


def plan_and_export(demo, page):
    page.get_by_role("link", name="Work list").click()
    expect(page.get_by_role("row").filter(has_text="Wrong clock").first).to_contain_text("To do:")
    with page.expect_response(lambda response: response.request.method == "PATCH"):
        page.get_by_label(f"State of {demo.home['device']}, contradicted").select_option("planned")
    page.get_by_label("State", exact=True).select_option("planned")
    expect(page.locator("tbody tr")).to_have_count(1)
    with page.expect_download() as download:
        page.get_by_role("link", name="Export xlsx").click()
    exported = pd.read_excel(download.value.path())[["device", "state", "feeder", "bus", "address"]]
    home = demo.home
    assert exported.to_numpy().tolist() == [
        [home["device"], "planned", home["feeder"], home["bus"], home["labels"]["address"]]
    ]


def open_a_plan(demo, page):
    page.locator("tbody").get_by_role("link", name=demo.home["feeder"], exact=True).click()
    expect(page.get_by_role("heading", level=1)).to_have_text(f"Feeder {demo.home['feeder']}")
    page.get_by_role("link", name="Plan for all its feeders").click()
    expect(page.get_by_role("heading", level=1)).to_contain_text("Rebalancing")
    page.get_by_label("Moves, at most").fill("3")
    page.get_by_role("button", name="Plan", exact=True).click()
    plan = demo.get("rebalancing", area=demo.area["name"], moves=3)
    assert plan["unbalance_after_v"] < plan["unbalance_before_v"]
    assert plan["measured_channels"] > 0
    moves = [f"{move['from_phase']} → {move['to_phase']}" for move in plan["moves"]]
    expect(panel(page, "Rebalancing plan").locator("tbody td:nth-child(3)")).to_have_text(moves)


def every_view_is_accessible(demo, page):
    area = demo.area["name"]
    views = {
        "": "tbody tr",
        f"area?{urlencode({'name': area})}": ".map a",
        f"feeder?{urlencode({'area': area, 'name': demo.home['feeder']})}": "tbody tr",
        f"device?name={demo.home['device']}": ".opinion",
        "findings": "tbody tr",
        "checks": "tbody tr",
        "search?q=1": "tbody tr",
    }
    found = {}
    for view, drawn in views.items():
        page.goto("about:blank")
        page.goto(f"{demo.url}/#/{view}")
        page.wait_for_selector(drawn)
        page.evaluate("document.querySelectorAll('details').forEach((part) => (part.open = true))")
        for width, scheme in ((1280, "light"), (375, "dark")):
            page.set_viewport_size({"width": width, "height": 800})
            page.emulate_media(color_scheme=scheme)
            page.wait_for_function("() => document.documentElement.scrollWidth <= innerWidth")
            found[view, scheme] = serious_violations(page)
    assert {key: violations for key, violations in found.items() if violations} == {}


def tap_the_map_on_a_phone(demo, browser):
    with browser.new_context(viewport={"width": 375, "height": 700}, has_touch=True) as phone:
        page = phone.new_page()
        page.set_default_timeout(60_000)
        page.goto(f"{demo.url}/#/area?{urlencode({'name': demo.area['name']})}")
        page.locator(f".map a[href$={demo.home['device']}]").tap(force=True)
        assert page.locator(".map").evaluate("frame => frame.scrollWidth <= frame.clientWidth")
        choice = page.locator(".near a", has_text=demo.home["device"])
        assert choice.bounding_box()["height"] >= 44
        choice.tap()
        assert page.get_by_label("Phase found").bounding_box()["y"] < tile(page, "Phase").bounding_box()["y"]
