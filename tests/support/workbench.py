"""The workbench in a browser, driven as a user would."""

import json

from playwright.sync_api import expect

# Without these, Chromium calls home as it starts.
CHROMIUM_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
WIDE = {"width": 1440, "height": 900}
PATIENCE_MS = 90_000


class Workbench:
    """One tab. `faults` collects script errors, breaches of the page's policy and requests to other sites."""

    def __init__(self, browser, url):
        self.url, self.faults = url, []
        context = browser.new_context(viewport=WIDE, permissions=["clipboard-read", "clipboard-write"])
        context.set_default_timeout(PATIENCE_MS)
        expect.set_options(timeout=PATIENCE_MS)
        self.page = context.new_page()
        self.page.on("pageerror", lambda error: self.faults.append(error.stack))
        self.page.on("console", self._note_message)
        self.page.on("request", self._note_request)
        self.page.goto(url)

    def _note_message(self, message):
        # The browser logs each refusal by the service, which is no fault of the page.
        if message.type == "error" and not message.text.startswith("Failed to load resource"):
            self.faults.append(message.text)

    def _note_request(self, request):
        if not request.url.removeprefix("blob:").startswith((self.url, "data:")):
            self.faults.append(request.url)

    def button(self, name):
        return self.page.locator(f'button:text-is("{name}"):visible')

    def field(self, path):
        return self.page.locator(f'[id="/{path.replace(".", "/")}"]')

    def message_beside(self, path):
        expect(self.field(path)).to_have_class("warned")
        return self.page.locator(f"#{self.field(path).get_attribute('aria-describedby').split()[0]}")

    def tile(self, method):
        return self.page.locator(f"#costs [data-method={method}]")

    def settle(self):
        """Wait until all that is shown is for the problem as it stands."""
        expect(self.page.locator("#costs")).to_have_attribute("data-state", "current")
        expect(self.page.locator("[data-state=stale], .tile:has-text('Solving')")).to_have_count(0)

    def pick(self, example):
        self.button(example).click()
        self.settle()

    def enter(self, problem):
        self.button("JSON").click()
        self.page.fill("#json", json.dumps(problem))
        self.button("Form").click()
        self.settle()

    def problem(self):
        self.button("JSON").click()
        problem = json.loads(self.page.input_value("#json"))
        self.button("Form").click()
        return problem

    def simulate(self):
        self.button("Simulate").click()
        expect(self.page.locator("#job-status")).to_contain_text("Done")

    def traces(self, plot):
        """Return what a plot draws, by the traces' names."""
        drawn = self.page.eval_on_selector(f"#{plot}-plot .canvas", "canvas => canvas.data ?? []")
        return {trace.get("name"): trace for trace in drawn}

    def axis_titles(self, plot):
        titles = f"#{plot}-plot :is(.xtitle, .ytitle, .y2title, .y3title)"
        return self.page.locator(titles).all_text_contents()

    def axis_range(self, plot):
        return self.page.eval_on_selector(f"#{plot}-plot .canvas", "canvas => canvas.layout.yaxis.range")
