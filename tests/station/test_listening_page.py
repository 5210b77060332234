# ruff: noqa: F811

from browser_tools import browser, expect, page  # noqa: F401
from stream_tools import wait_for
from web_tools import EMULATED, station

COUNT_SOUND = """
window.playedS = 0;
const start = AudioBufferSourceNode.prototype.start;
AudioBufferSourceNode.prototype.start = function (when) {
  window.playedS += this.buffer.duration;
  start.call(this, when);
};
"""


def test_a_tap_plays_and_another_stops_but_only_with_the_token(page, tmp_path):
    page.add_init_script(COUNT_SOUND)
    fm = page.locator("#listening [value=fm]")
    with station(tmp_path, *EMULATED) as client:
        page.goto(client.address.partition("#")[0])
        fm.click()
        expect(page.locator("#toast")).to_contain_text("needs the token")
        expect(fm).to_have_attribute("aria-pressed", "false")

        page.goto(client.address)
        wait_for(lambda: "#" not in page.evaluate("location.href"))
        fm.click()
        wait_for(lambda: page.evaluate("playedS") > 0.5)
        expect(fm).to_have_attribute("aria-pressed", "true")
        fm.click()
        expect(fm).to_have_attribute("aria-pressed", "false")
