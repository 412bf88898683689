"""The console, in Chromium. With SCREENSHOTS set to a folder, it leaves a picture of each state."""

import os
import re
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from harness.admin import Admin, asking
from harness.app import SUCCESS, Reply, in_turn
from harness.process import HOST
from harness.resources import in_memory, sqlite, subscribe
from harness.waiting import PATIENCE

MARKUP = '<img src="x" onerror="document.title=1"><b>bold</b>'
REFUSAL = Reply(body={"status": "DEAD_LETTER", "reason": f"no stock {MARKUP}"})
NARROW = {"width": 375, "height": 700}

expect.set_options(timeout=PATIENCE * 1000)


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium")
    assert chromium, "chromium is not on PATH"
    offline = [
        "--disable-quic",
        f"--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE {HOST}",
    ]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=offline)


@pytest.fixture
def page(browser):
    """It fails the test if a script throws, the CSP is broken or another host is asked."""
    page = browser.new_page(viewport={"width": 1180, "height": 680})
    page.set_default_timeout(PATIENCE * 1000)
    faults = []
    page.on("pageerror", lambda error: faults.append(error.message))
    page.on(
        "console",
        lambda line: line.text.startswith("Failed to load") or faults.append(line.text),
    )
    page.on(
        "request", lambda r: r.url.startswith(f"http://{HOST}:") or faults.append(r.url)
    )
    yield page
    page.context.close()
    assert faults == []


def visit(page, sidecar, view=""):
    page.goto(f"http://{HOST}:{sidecar.http_port}/pillion{view and '/#' + view}")


def picture(page, name):
    if folder := os.environ.get("SCREENSHOTS"):
        page.screenshot(path=Path(folder, f"{name}.png"), full_page=True)


def check_narrow(page, name):
    """Nothing needs scrolling sideways on a phone."""
    wide = page.viewport_size
    page.set_viewport_size(NARROW)
    picture(page, name)
    assert (
        page.evaluate("() => document.documentElement.scrollWidth") <= NARROW["width"]
    )
    page.set_viewport_size(wide)


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def field(page, label):
    return page.get_by_label(re.compile(f"^{label}")).filter(visible=True)


def tab_to(page, target):
    for _ in range(30):
        page.keyboard.press("Tab")
        if target.evaluate("element => element === document.activeElement"):
            return
    raise AssertionError(f"the Tab key does not reach {target}")


def test_subscriptions_show_their_state_and_plots_and_pause_by_keyboard(rig, page):
    app = rig.app("orders", subscribe(MARKUP * 2, pubsubname="missing"))
    sidecar = rig.sidecar(sqlite(), app=app)
    visit(page, sidecar)
    orders, broken = page.locator("tbody").nth(0), page.locator("tbody").nth(1)
    expect(orders).to_contain_text("running")
    expect(broken).to_contain_text(re.compile("failed.*pubsub missing is not found"))
    expect(broken.get_by_role("rowheader")).to_contain_text(MARKUP)
    expect(page).to_have_title(f"{rig.app_id} · pillion")

    tab_to(page, button(page, "Pause orders on pubsub"))
    page.keyboard.press("Enter")
    expect(orders).to_contain_text("paused")
    assert sidecar.publish_bulk("orders", range(1200)).status == 204
    expect(orders.locator("[data-label=Backlog]")).to_have_text("1,200")
    assert app.calls == []
    picture(page, "subscriptions")
    check_narrow(page, "subscriptions-narrow")

    expect(button(page, "Resume orders on pubsub")).to_be_focused()
    latency = orders.locator(".line.latency")
    expect(latency).to_have_attribute("d", "")
    page.keyboard.press("Space")
    expect(latency).to_have_attribute("d", re.compile(r"^M[\d.]+,[\d.]+"))
    # The highest rate is drawn near the top, where y is 0.
    expect(orders.locator(".line.rate")).to_have_attribute("d", re.compile(r",2\.7"))
    expect(orders.locator("[data-label=Backlog]")).to_have_text("0")
    totals = Admin(sidecar).status["totals"]
    assert (totals["succeeded"], totals["failed"], totals["calls"]) == (1200, 0, 1200)

    broken.get_by_role("button").click()
    expect(page.get_by_role("status")).to_contain_text("Could not pause")


def test_dead_letters_are_shown_as_text_and_redriven_or_purged(rig, page):
    app = rig.app(
        "quiet",
        asking("orders", name="billing", maxConcurrency=1),
        handler=in_turn(REFUSAL),
    )
    sidecar = rig.sidecar(sqlite(), app=app)
    admin = Admin(sidecar, 1)
    sidecar.publish("orders", b'{"z":12345678901234567890,"1":[1.50,{},"a\\":,"]}')
    sidecar.publish("orders", MARKUP.encode(), "text/plain")
    sidecar.publish("orders", b"\xff\x00", "application/octet-stream")
    admin.wait_for(deadLetters=3)
    sidecar.publish_bulk("orders", range(27))
    admin.wait_for(deadLetters=30)

    visit(page, sidecar)
    page.get_by_role("link", name="30", exact=True).press("Enter")
    expect(page.get_by_role("heading", name="Dead letters", exact=True)).to_be_focused()
    letters = page.get_by_role("list", name="Dead letters").get_by_role("listitem")
    expect(letters).to_have_count(25)
    button(page, "Show more").click()
    expect(letters).to_have_count(30)
    assert set(letters.locator("pre").all_text_contents()[:3]) == {
        '{\n  "z": 12345678901234567890,\n  "1": [\n    1.50,\n    {},\n    "a\\":,"\n  ]\n}',
        MARKUP,
        "/wA=",
    }
    text = letters.filter(has=page.locator("pre", has_text=MARKUP))
    text.locator("summary").press("Enter")
    expect(
        text.get_by_role("definition").filter(has_text=f"no stock {MARKUP}")
    ).to_be_visible()
    expect(page.locator("main img, main b")).to_have_count(0)

    text.get_by_role("checkbox").press("Space")
    picture(page, "dead-letters")
    check_narrow(page, "dead-letters-narrow")
    app.handler = in_turn(SUCCESS)
    button(page, "Redrive 1 selected").click()
    expect(page.get_by_role("status")).to_contain_text("Redrove 1 dead letter of")
    assert app.wait_for(31)[-1].data == MARKUP

    button(page, "Purge all").click()
    expect(button(page, "Cancel")).to_be_focused()
    picture(page, "question")
    page.keyboard.press("Escape")
    letters.first.get_by_role("checkbox").check()
    button(page, "Purge 1 selected").click()
    button(page, "Purge").click()
    expect(page.get_by_role("status")).to_contain_text("Purged 1 dead letter of")
    button(page, "Redrive all").click()
    button(page, "Redrive").click()
    expect(page.get_by_role("status")).to_contain_text("Redrove 28 dead letters")
    expect(page.get_by_role("heading", name="No dead letters")).to_be_visible()
    expect(page.locator("option:checked").first).to_have_text(
        "orders (billing) on pubsub"
    )
    picture(page, "dead-letters-empty")
    app.wait_for(59)


def test_what_is_published_appears_in_the_tail(rig, page):
    sidecar = rig.sidecar(in_memory(protectedTopics="secret"))
    page.emulate_media(color_scheme="dark")
    visit(page, sidecar, "tail")
    status = page.get_by_role("status")
    field(page, "Topic").fill("secret")
    page.keyboard.press("Enter")
    expect(status).to_contain_text(re.compile("Could not tail.*scopes"))
    picture(page, "tail-refused")
    field(page, "Topic").fill("a/b c?")
    page.keyboard.press("Enter")
    expect(status).to_contain_text("Listening")

    page.get_by_role("link", name="Publish").click()
    expect(button(page, "Publish")).to_be_visible()
    field(page, "Topic").fill("a/b c?")
    for payload, metadata, outcome in [
        ("{item: 1}", "", "the payload is not JSON"),
        ("1", "colour", "is not key=value"),
        ("1", "pillion.deliverAftr=1s", "did you mean"),
        ('{"price": 1.50}', "colour = red&blue", "Published to a/b c? with the id"),
    ]:
        field(page, "Payload").fill(payload)
        field(page, "Metadata").fill(metadata)
        button(page, "Publish").click()
        expect(status).to_contain_text(outcome)
    picture(page, "publish")
    check_narrow(page, "publish-narrow")

    page.go_back()
    lines = page.get_by_role("listitem")
    expect(lines).to_have_count(1)
    expect(lines).to_contain_text(
        re.compile(r'"price": 1\.50.*colourred&blue', re.DOTALL)
    )
    sidecar.publish("a/b c?", b"[1, 2]", metadata={"rawPayload": "true"})
    expect(lines.first.locator("pre")).to_have_text("[1, 2]")
    sidecar.publish("a/b c?", "x" * 2_000_000)
    expect(lines.first).to_contain_text("the first 100,000 characters")
    lines.last.locator("summary").click()
    picture(page, "tail")

    sidecar.publish_bulk("a/b c?", range(500))
    expect(lines.first.locator("pre")).to_have_text("499")
    expect(lines).to_have_count(200)
    button(page, "Stop").click()
    button(page, "Clear").click()
    expect(page.get_by_role("heading", name="No messages yet")).to_be_visible()


def test_it_asks_for_the_token_follows_the_theme_and_tells_of_an_outage(rig, page):
    sidecar = rig.sidecar(env={"DAPR_API_TOKEN": "s3cret-é"})
    visit(page, sidecar)
    expect(field(page, "API token")).to_be_focused()
    page.keyboard.type("wrong\n")
    expect(page.get_by_text("The sidecar refused that token.")).to_be_visible()
    picture(page, "token")
    page.keyboard.type("s3cret-é\n")
    empty = page.get_by_role("heading", name="No subscriptions")
    expect(empty).to_be_visible()
    page.reload()
    expect(empty).to_be_visible()
    assert "s3cret" not in page.url + page.content()

    for scheme, colour in [
        ("dark", "rgb(15, 18, 24)"),
        ("light", "rgb(245, 246, 248)"),
    ]:
        page.emulate_media(color_scheme=scheme)
        expect(page.locator("body")).to_have_css("background-color", colour)

    outage = page.get_by_role("alert").filter(has_text="the sidecar does not answer")
    page.context.set_offline(True)
    expect(outage).to_be_visible()
    picture(page, "outage")
    page.context.set_offline(False)
    expect(outage).to_be_hidden()

    button(page, "Forget token").click()
    expect(field(page, "API token")).to_be_visible()
