"""The page in a real browser, with no network."""

import json
import shutil

import pytest

webdriver = pytest.importorskip("selenium.webdriver")
BROWSER = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
DRIVER = shutil.which("chromedriver")
pytestmark = pytest.mark.skipif(not (BROWSER and DRIVER), reason="needs Chromium and its driver")

NAME = "</script><b>bold<!--"
LINES = "return Bokeh.documents.flatMap(d => [...d.all_models]).filter(m => m.glyph).map(m => [m.name, m.visible])"


@pytest.fixture
def browser():
    options = webdriver.ChromeOptions()
    options.binary_location = BROWSER
    offline = ["--host-resolver-rules=MAP * ~NOTFOUND", "--disable-background-networking"]
    for flag in ("--headless", "--no-sandbox", "--window-size=1400,500", *offline):
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(DRIVER)) as driver:
        yield driver


def test_sorting_filtering_and_switching(command, plots, browser, tmp_path):
    from selenium.webdriver.support.wait import WebDriverWait

    def find(selector):
        return browser.find_elements("css selector", selector)

    def column(table, k):
        return [cell.get_attribute("textContent") for cell in find(f"#{table}-table tbody td:nth-child({k})")]

    sweep = ["solver.max_iterations=2,200,1,3,4,9", "smoothing=chks,fischer_burmeister", "problems=tp01,tp04"]
    assert command("run", *sweep, "starts=1", f"title={NAME}", "out=o", "--static")[0] == 0
    for path in (tmp_path / "o/study.json", tmp_path / "o/runs.jsonl"):
        path.write_text(path.read_text().replace('"chks"', json.dumps(NAME)).replace('"tp04"', json.dumps(NAME)))
    assert command("report", "o")[0] == 0

    browser.get((tmp_path / "o/report.html").as_uri())
    wait = WebDriverWait(browser, 60, 0.05)
    wait.until(lambda _: find("#settings-table input") and len(browser.execute_script(LINES)) == 5 * 12)
    assert (find("h1")[0].text, find("b"), NAME in column("map", 1)) == (NAME, [], True)
    assert all(find(link.get_dom_attribute("href")) for link in find("nav a"))

    unsorted = list(map(float, column("summary", 7)))
    find("#summary-table th")[6].click()
    wait.until(lambda _: list(map(float, column("summary", 7))) == sorted(unsorted) != unsorted)
    find("#summary-table input")[0].send_keys("fischer")
    wait.until(lambda _: len(column("summary", 1)) == 6)
    assert all("fischer" in name for name in column("summary", 1))

    box = find(".switches input")[0]
    name = box.get_attribute("value")
    box.click()
    assert NAME in name
    assert [line for line, visible in browser.execute_script(LINES) if not visible] == [name] * 5
    assert sum(not other.is_selected() for other in find(".switches input")) == 2

    find("nav a[href='#settings-table']")[0].click()
    scrolled = "const box = arguments[0].closest('.dt-layout-table'); box.scrollTop = 300; "
    tops = "return [box.scrollTop, arguments[0].getBoundingClientRect().top - box.getBoundingClientRect().top]"
    assert browser.execute_script(scrolled + tops, find("#settings-table th")[0]) == pytest.approx([300, 0], abs=2)
    assert browser.get_log("browser") == []
    assert (
        browser.execute_script("return performance.getEntriesByType('resource').filter(r => /^http/.test(r.name))")
        == []
    )
