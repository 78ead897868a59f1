"""The page's terminal in Chromium, and the commands around it."""

from playwright.sync_api import expect

from support.browser import ON_ONE_WORKER, Cable, button, screen_text, wait_until_attached
from support.wait import wait_until
from support.web import bearer, web_user

pytest_plugins = ["support.web", "support.browser"]
pytestmark = ON_ONE_WORKER


def shown_by_screen(site, text):
    wait_until(lambda: text in site.get("ports/sw1/screen").text, "the daemon to have it")


def start_of_row(page, text):
    box = screen_text(page).locator("> div", has_text=text).bounding_box()
    return box["x"] + 10, box["y"] + 5


def paste(page, text):
    page.evaluate("text => navigator.clipboard.writeText(text)", text)
    page.keyboard.press("Control+V")


def test_it_opens_on_recent_output_and_text_passes_both_ways(sw1_site, device, visit):
    site = sw1_site()
    device.write(b"said earlier\r\n")
    shown_by_screen(site, "said earlier")
    page = wait_until_attached(visit(site, "ports/sw1"))
    expect(screen_text(page)).to_contain_text("said earlier")
    page.keyboard.type("ls ")
    page.keyboard.insert_text("é日本")
    device.expect("ls é日本".encode())
    page.keyboard.press("Control+C")
    device.expect(b"\x03")
    device.write("größe 日本".encode())
    expect(screen_text(page)).to_contain_text("größe 日本")
    button(page, "More").click()
    button(page, "Find in the terminal").click()
    page.get_by_label("Find").fill("never said")
    page.keyboard.press("Enter")
    expect(page.get_by_text("Not found")).to_be_visible()
    page.keyboard.press("Escape")
    expect(page.locator(".xterm textarea")).to_be_focused()
    page.keyboard.press("Control+.")
    expect(button(page, "BREAK")).to_be_focused()


def test_it_opens_on_a_drawn_screen(sw1_site, device, visit):
    site = sw1_site()
    device.write(b"\x1b[2J\x1b[10;20HSetup utility" + b"\x1b[20;1Htick" * 2000 + b" end")
    shown_by_screen(site, "tick end")
    page = visit(site, "ports/sw1")
    expect(screen_text(page).locator("> div").nth(9)).to_have_text("Setup utility")
    device.assert_quiet()


def test_copy_and_paste_work_and_many_lines_ask_first(sw1_site, device, visit):
    page = wait_until_attached(visit(sw1_site(), "ports/sw1"))
    device.write(b"serial4711\r\n")
    page.mouse.dblclick(*start_of_row(page, "serial4711"))
    page.keyboard.press("Control+C")
    copied = "navigator.clipboard.readText()"
    wait_until(lambda: page.evaluate(copied) == "serial4711", "the copy")
    page.keyboard.press("Control+V")
    page.keyboard.press("Control+C")
    device.expect(b"serial4711\x03")

    paste(page, "never\nsent\n")
    button(page, "Cancel").click()
    paste(page, "one\r\ntwo\nthree")
    expect(page.get_by_role("dialog")).to_contain_text("Paste 3 lines into sw1?")
    button(page, "Paste").click()
    device.expect(b"one\rtwo\rthree")

    paste(page, "slow\n" * 500)
    page.get_by_label("Pause after each line").select_option("1 s")
    button(page, "Paste").click()
    device.expect(b"slow\r")
    button(page, "Stop").click()
    expect(button(page, "Stop")).to_be_hidden()
    page.keyboard.type("!")
    assert len(device.read_until(b"!")) < 500


def test_a_device_makes_no_link_and_writes_no_clipboard(sw1_site, device, visit):
    site = sw1_site()
    page = wait_until_attached(visit(site, "ports/sw1"))
    prompts = []
    page.on("dialog", lambda dialog: (prompts.append(dialog.message), dialog.dismiss()))
    page.evaluate("navigator.clipboard.writeText('mine')")
    link = f"\x1b]8;;{site.url}/icon.svg\x07click here\x1b]8;;\x07"
    device.write(f"\x1b]52;c;dGhlaXJz\x07\x1b]0;title\x07{link}".encode())
    page.mouse.click(*start_of_row(page, "click here"))
    assert page.evaluate("navigator.clipboard.readText()") == "mine"
    assert (prompts, len(page.context.pages), page.title()) == ([], 1, "sw1 · rackline")


def test_each_command_works_and_a_harmful_one_asks_first(sw1_site, device, visit, folder):
    power = f'power = {{ on = ["/bin/true"], off = ["/bin/touch", "{folder}/off"] }}\n'
    site = sw1_site(power + '[sequences.hello]\nsteps = [{ send = "hello" }]\n')
    other = site.console("sw1")
    page = visit(site, "ports/sw1")

    def press(*names):
        for name in names:
            button(page, name).click()

    press("BREAK")
    expect(button(page, "Cancel")).to_be_focused()
    page.keyboard.press("Enter")
    press("BREAK", "Send BREAK")
    wait_until(lambda: site.daemon.status("sw1")["counters"]["breaks_sent"] == 1, "one BREAK")
    press("Sequences", "hello…", "Run")
    device.expect(b"hello")
    press("Line settings")
    page.get_by_label("Baud rate").fill("115200")
    press("Apply")
    expect(page.locator(".heading")).to_contain_text("115200 8N1")
    press("Line settings")
    page.get_by_label("Format").fill("9Q1")
    press("Apply")
    expect(page.locator(".toast.fault")).to_contain_text("9Q1")
    press("Power", "Power off…")
    assert not (folder / "off").exists()
    press("Power off")
    wait_until((folder / "off").exists, "the power to go")
    press("Clients", "Kick…", "Kick")
    assert "kicked by web root" in other.message("closed")["reason"]


def test_a_reader_gets_no_commands_and_stays_away_after_a_kick(sw1_site, visit):
    site = sw1_site(web_user("kim", "read") + '[sequences.hello]\nsteps = [{ send = "hello" }]\n')
    page = wait_until_attached(visit(site, "ports/sw1", "kim"))
    expect(page.locator(".banner")).to_contain_text("You are watching: this user lacks the write")
    expect(page.locator("main").get_by_role("button")).to_have_text(["Clients1", "More"])
    site.post("ports/sw1/kick")
    expect(page.get_by_role("alert")).to_contain_text("Not connected: kicked by web root")
    button(page, "Connect").click()
    wait_until_attached(page)
    page.goto(f"{site.url}/#/ports/sw2")
    expect(page.get_by_role("alert")).to_contain_text('there is no port "sw2"')


def test_a_link_puts_nobody_out_until_the_port_is_taken_over(sw1_site, device, visit):
    site = sw1_site('sharing = "takeover"\n' + web_user("kim", "write"))
    holder = site.console("sw1", bearer("kim"))
    page = visit(site, "ports/sw1")
    expect(page.locator(".banner")).to_contain_text("You are watching: web kim@")
    holder.write(b"still mine")
    device.expect(b"still mine")
    button(page, "Take over…").click()
    button(page, "Take over").click()
    assert "taken over" in holder.message("closed")["reason"]
    expect(wait_until_attached(page).locator(".banner")).to_have_count(0)
    page.keyboard.type("mine")
    device.expect(b"mine")


def test_the_keyboard_is_taken_from_a_client_that_then_watches(sw1_site, device, visit):
    site = sw1_site('sharing = "one-writer"')
    holder = site.console("sw1")
    page = visit(site, "ports/sw1")
    button(page, "Take the keyboard…").click()
    button(page, "Take it").click()
    assert "took the keyboard" in holder.message("notice")["text"]
    page.keyboard.type("mine")
    device.expect(b"mine")


def test_after_a_lost_connection_it_goes_on_from_the_same_byte(
    sw1_site, device, visit, own, free_port
):
    site = sw1_site('sharing = "exclusive"')
    cable = own(Cable(free_port(), site.port))
    page = wait_until_attached(visit(site, "ports/sw1", url=cable.url))
    device.write(b"one,")
    expect(screen_text(page)).to_contain_text("one,")
    cable.pull()
    expect(page.get_by_role("alert")).to_contain_text("The connection is lost")
    page.keyboard.type("dropped")
    device.write(b"two,")
    shown_by_screen(site, "two,")
    cable.is_in = True
    wait_until_attached(page)
    device.write(b"three")
    expect(screen_text(page)).to_contain_text("one,two,three")
    page.keyboard.type("back")
    device.expect(b"back")
