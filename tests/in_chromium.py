"""What a user does in a browser: by mouse, by clipboard, or by keyboard alone."""

SLOW = {"timeout": 240_000}  # ms: the first run may compile
# How many stops lie ahead to the target. It is only a guess: Tab itself must get there.
_STOPS_TO = """target => {
    const every = document.querySelectorAll("a, button, input, select, textarea, summary");
    const stops = [...every].filter((each) => each.checkVisibility() && each.tabIndex >= 0);
    const from = stops.indexOf(document.activeElement);
    return from < 0 ? 1 : stops.indexOf(target) - from;
}"""


def copy_example(page, name):
    """Returns its study file, with the scheme shown."""
    page.get_by_label("Or start from an example").select_option(name)
    click(page, "Copy it here")
    page.get_by_role("link", name="2. The scheme").click()
    page.wait_for_load_state()
    return page.folder / "study.toml"


def click(page, button):
    with page.expect_navigation():
        page.get_by_role("button", name=button, exact=True).last.click()


def save(page):
    click(page, "Save")


def _closed_over(found):
    return found.locator("xpath=ancestor::details[not(@open)]/summary")


def field(page, name):
    found = page.locator(f"[id='{name}']")
    while _closed_over(found).count():
        _closed_over(found).first.click()
    return found


def paste(found, rows):
    """A spreadsheet parts cells by tabs, and ends every row with CR LF."""
    text = "".join("\t".join(map(str, cells)) + "\r\n" for cells in rows)
    found.evaluate("(_, text) => navigator.clipboard.writeText(text)", text)
    found.focus()
    found.page.keyboard.press("ControlOrMeta+A")
    found.page.keyboard.press("ControlOrMeta+V")


class Keyboard:
    """It reaches everything by Tab, and so fails where a user without a mouse would."""

    def __init__(self, page):
        self.page, self.keys = page, page.keyboard
        page.on("filechooser", lambda _: None)  # or the first might open before it is awaited

    def reach(self, found):
        while _closed_over(found).count():
            self._tab_to(_closed_over(found).first)
            self.keys.press("Enter")
        self._tab_to(found)

    def _tab_to(self, found):
        target = found.element_handle()
        for _ in range(5):
            if not (stops := target.evaluate(_STOPS_TO)):
                return
            for _ in range(abs(stops)):
                self.keys.press("Tab" if stops > 0 else "Shift+Tab")
        raise AssertionError(f"Tab never reaches {found}")

    def type(self, found, text):
        self.reach(found)
        if found.evaluate("field => field.tagName") == "SELECT":
            self.keys.type(text)
        else:
            self.keys.press("ControlOrMeta+A")
            self.keys.insert_text(text) if text else self.keys.press("Delete")

    def fill(self, part, **texts):
        """Fields by their keys. A list is a table's cells, after the name of any stages."""
        for key, text in texts.items():
            found = self.page.locator(f"[id='{part}.{key}']")
            if isinstance(text, str):
                self.type(found, text)
                continue
            editor = found.locator("..")
            if key != "below":
                self.type(editor.locator("select"), f"by {text[0]}")
            for at, cell in enumerate(text if key == "below" else text[1:]):
                self.type(editor.locator("td input").nth(at), cell)

    def press(self, name, role="button"):
        self.reach(self.page.get_by_role(role, name=name, exact=True).last)
        with self.page.expect_navigation():
            self.keys.press("Enter")

    def upload(self, path):
        self.reach(self.page.locator("#inflow-upload"))
        with self.page.expect_file_chooser() as chooser:
            self.keys.press("Space")
        with self.page.expect_navigation():
            chooser.value.set_files(path)
