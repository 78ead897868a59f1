"""The page in Chromium: logging in, the list of ports, the wall, and the logs."""

import json
import re

from playwright.sync_api import expect

from support.browser import ON_ONE_WORKER, PHONE, button, screen_text, wait_until_attached
from support.users import PASSWORD
from support.wait import wait_until
from support.web import port_entry, web_user

pytest_plugins = ["support.web", "support.browser"]
pytestmark = ON_ONE_WORKER

MARKUP = "<img src=x onerror=alert(1)><b>bold</b>"


def cells(page):
    return page.locator(".grid a")


def test_a_shared_link_leads_through_the_login_and_a_logout_leads_back(sw1_site, browse):
    site = sw1_site()
    page = browse(f"{site.url}/#/ports/sw1")
    page.get_by_label("User").fill("root")
    for password in "wrong", PASSWORD:
        page.get_by_label("Password").fill(password)
        button(page, "Log in").click()
        if password != PASSWORD:
            expect(page.get_by_role("alert")).to_have_text("wrong user or password")
    wait_until_attached(page)
    assert page.evaluate("document.cookie") == ""
    button(page, "root").click()
    button(page, "Log out").click()
    expect(button(page, "Log in")).to_be_visible()
    site.daemon.wait_for_clients("sw1", 0)


def test_the_list_follows_the_rack_and_shows_text_as_text(sw1_site, device, visit):
    site = sw1_site(f'description = "{MARKUP}"\n' + web_user("kim", "write"))
    page = visit(site, user="kim")
    row = cells(page)
    expect(row.locator(".identity small")).to_have_text(MARKUP)
    device.write(f"\x1b[1mprompt {MARKUP}".encode())
    expect(row.locator("code")).to_have_text(f"prompt {MARKUP}")
    expect(row.locator(".when")).to_have_text(re.compile("now|ago"))
    expect(row.locator(".plot path")).to_have_attribute("d", re.compile("M"))
    assert row.locator("img").count() == 0
    site.console("sw1")
    expect(row.locator(".who")).to_have_text("root")
    device.unplug()
    expect(row.locator(".state")).to_have_text("down")
    expect(row.locator(".fault")).to_contain_text(str(device))
    site.daemon.reload(site.config(port_entry(device)))
    expect(button(page, "Log in")).to_be_visible()


def test_thousands_of_ports_are_filtered_scrolled_and_opened_by_keyboard(sw1_site, visit):
    spares = port_entry("/none/{n}", 'each = "1-2000"\nenabled = false', '"leaf-{n}"')
    page = visit(sw1_site(spares))
    expect(button(page, "All 2001")).to_be_visible()
    assert cells(page).count() < 40
    page.locator(".grid").evaluate("grid => grid.scrollTo(0, grid.scrollHeight)")
    expect(cells(page).last).to_contain_text("leaf-2000")
    field = page.get_by_label("Filter ports")
    field.press_sequentially("leaf-19*9")
    expect(cells(page)).to_have_count(11)
    field.fill("nothing like it")
    button(page, "Clear the filter").click()
    page.keyboard.type("/SW1")
    expect(cells(page)).to_have_count(1)
    page.keyboard.press("ArrowDown")
    page.keyboard.press("Enter")
    expect(wait_until_attached(page)).to_have_title("sw1 · rackline")


def test_the_wall_shows_the_live_screens_that_match_and_takes_no_seat(
    sw1_site, device, new_device, visit
):
    second = new_device()
    site = sw1_site(port_entry(second, name="sw2") + port_entry(new_device(), name="db1"))
    site.daemon.wait_for_state("sw2", "up")
    page = visit(site, "wall?q=sw*")
    expect(cells(page)).to_have_count(2)
    device.write(b"\x1b[2J\x1b[5;9HBoot menu")
    second.write(f"{MARKUP}\r\n".encode())
    expect(cells(page).first.locator("pre div").nth(4)).to_have_text("Boot menu")
    expect(cells(page).last).to_contain_text(MARKUP)
    device.write(b"\x1b[5;9HMain")
    expect(cells(page).first).to_contain_text("Main menu")
    assert site.daemon.status("sw1")["counters"]["connections"] == 0


def test_a_hit_opens_the_log_there_and_a_stretch_is_downloaded(sw1_site, device, visit):
    site = sw1_site()
    for text in "before", f"Link (down) {MARKUP}", "after":
        device.write(f"{text}\r\n".encode())
        wait_until(lambda text=text: text in site.get("ports/sw1/log").text, "the log to have it")
    page = visit(site, "search")
    page.get_by_label("Text to find").fill("link (down")
    button(page, "Search").click()
    expect(page.locator("mark")).to_have_text("Link (down")
    page.get_by_label("Regex").check()
    button(page, "Search").click()
    expect(page.get_by_role("alert")).to_contain_text("The search failed")
    page.go_back()
    page.locator("a.line").click()
    expect(page.locator(".chosen", has_text=MARKUP)).to_have_count(1)
    expect(page.locator(".lines")).to_contain_text(re.compile("before.*down.*after"))

    def download(kind):
        button(page, "Download…").click()
        page.get_by_role("combobox").select_option(kind)
        with page.expect_download() as arrival:
            button(page, "Download").click()
        return arrival.value.path().read_text()

    assert download("txt").endswith("sw1 | after\n")
    assert json.loads(download("cast").splitlines()[-1])[1:] == ["o", "after\r\n"]


def test_a_long_log_is_read_in_steps_with_no_line_lost(sw1_site, device, visit):
    site = sw1_site()
    for first in range(0, 2000, 250):
        device.write(b"".join(b"line %d.\r\n" % n for n in range(first, first + 250)))
        last = f"line {first + 249}."
        wait_until(lambda last=last: last in site.get("ports/sw1/log?lines=1").text, last)
    page = visit(site, "log/sw1")
    lines = page.locator(".line code:not(.event)")
    expect(lines.last).to_be_in_viewport()
    while (count := lines.count()) < 2000:
        button(page, "Show earlier lines").click()
        expect(lines).not_to_have_count(count)
    assert lines.all_text_contents() == [f"line {n}." for n in range(2000)]


def test_on_a_phone_everything_fits_and_the_missing_keys_are_there(sw1_site, device, visit):
    site = sw1_site(f'description = "{"long " * 40}"')
    page = visit(site, screen=PHONE)
    fits = "document.documentElement.scrollWidth <= 390"
    expect(cells(page)).to_have_count(1)
    assert page.evaluate(fits)
    cells(page).tap()
    assert wait_until_attached(page).evaluate(fits)
    assert site.daemon.status("sw1")["clients"][0]["window"]["cols"] >= 80
    for key in "Esc", "Tab", "Up", "Ctrl":
        button(page, key).tap()
    page.keyboard.type("cc")
    device.expect(b"\x1b\t\x1b[A\x03c")
    device.write(b"\x1b[?1hkeypad")
    expect(screen_text(page)).to_contain_text("keypad")
    button(page, "Left").tap()
    device.expect(b"\x1bOD")

    device.write(b"".join(b"\r\nrow %d." % n for n in range(200)))
    expect(screen_text(page)).to_contain_text("row 199.")
    finger = page.context.new_cdp_session(page)
    for kind, y in ("touchStart", 200), ("touchMove", 300), ("touchMove", 500):
        finger.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [{"x": 99, "y": y}]})
    expect(screen_text(page)).not_to_contain_text("row 199.")
