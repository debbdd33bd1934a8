"""Games to test on, and a client with no script that fills in a page's forms by their labels."""

import asyncio
import csv
import io
import json
import re
import subprocess
import time
from contextlib import closing, contextmanager, suppress
from html.parser import HTMLParser
from threading import Event, Thread

import httpx

import nashgrid
from nashgrid.launch.children import new_starter
from nashgrid.web.hosting import Hosting
from nashgrid.web.pages.host_pages import HostPages
from nashgrid.web.server import Listening, WebServer
from tests.support.commands import PATIENCE_S, start, wait_for

HTTP = httpx.Client(follow_redirects=True, timeout=PATIENCE_S, trust_env=False)


class Page(HTMLParser):
    def __init__(self, answer):
        super().__init__()
        self.url, self.status, self.html = str(answer.url), answer.status_code, answer.text
        self.headers, self.tags = answer.headers, []
        # Each form's fields, each label's field, each button's form and value, and each error.
        self.forms, self.labels, self.buttons, self.errors = [], {}, {}, {}
        self._words, self._open = [], []
        self.feed(self.html)
        self.text = _tidy(self._words)

    @classmethod
    def at(cls, url):
        return cls(HTTP.get(url))

    def handle_starttag(self, tag, attributes):
        own = dict(attributes)
        self.tags.append(tag)
        self._words.append(" " * (tag != "span"))
        if tag == "form":
            self.forms.append({})
        elif tag == "input" and own.get("type") != "checkbox":
            self.forms[-1][own["name"]] = own["value"]
        elif tag in ("label", "button", "p"):
            self._open.append((own, len(self._words)))

    def handle_data(self, data):
        self._words.append(data)

    def handle_endtag(self, tag):
        if tag in ("label", "button", "p"):
            own, first = self._open.pop()
            text = _tidy(self._words[first:])
            if tag == "label":
                self.labels[text] = own.get("for")
            elif tag == "button":
                self.buttons[text] = self.forms[-1], own["value"]
            elif own.get("class") == "error":
                self.errors[own["id"].removesuffix("-error")] = text

    def field(self, label):
        [name] = [name for text, name in self.labels.items() if text.startswith(label)]
        return name

    def value(self, label):
        return self.forms[0][self.field(label)]

    def press(self, button, typed=None):
        fields, action = self.buttons[button]
        filled = {self.field(label): str(text) for label, text in (typed or {}).items()}
        return Page(HTTP.post(self.url, data={**fields, **filled, "action": action}))

    def offer(self, typed):
        page = self.press("Submit offer", typed)
        assert page.status == 200 and "Offer accepted" in page.text, page.errors or page.text
        return page


def _tidy(words):
    return re.sub(r"\s+", " ", "".join(words)).strip()


def showing(url, *texts, without="\0"):
    """The page, once its live stream has sent a version that holds these texts."""
    with HTTP.stream("GET", f"{url}?live") as stream:
        beats, page = 0, None
        for line in stream.iter_lines():
            beats += line == "event: heartbeat"
            assert beats < 6, f"{texts} never showed in: {page.text}"
            if line.startswith('data: "'):
                request = httpx.Request("GET", url)
                page = Page(httpx.Response(200, text=json.loads(line[6:]), request=request))
                if all(text in page.text for text in texts) and without not in page.text:
                    return page
    raise AssertionError(f"the stream ended before it showed {texts}")


def first_answer(url):
    """What a page that keeps trying gets from a server that is coming back."""
    for _ in range(20 * PATIENCE_S):
        with suppress(httpx.TransportError):
            return Page.at(url)
        time.sleep(0.05)
    raise AssertionError("no server came")


class Links:
    def __init__(self, out):
        self.out = out
        self.reread()

    def reread(self):
        links = json.loads((self.out / "links.json").read_text())
        self.host, self.board, self.seats = links["host"], links["board"], links["seats"]

    def form(self, seat, number):
        """A seat's page, once it has the form of this round."""
        return showing(self.seats[seat], f"Round {number} of", "Submit offer")

    def close(self, number, *texts):
        page = showing(self.host, f"Round {number} of", "Close round", *texts)
        assert page.press("Close round").status == 200

    def table(self, name):
        return list(csv.DictReader(io.StringIO(HTTP.get(f"{self.host}/files/{name}").text)))

    def result(self):
        showing(self.host, "The game is over")
        return HTTP.get(f"{self.host}/files/result.json").json()

    def debrief(self):
        """The teams' table, once the game is over and every best reply is in it."""
        showing(f"{self.host}/debrief", "Game over", without="Being worked out")
        return {(row["team"], int(row["round"])): row for row in self.table("teams.csv")}


@contextmanager
def hosted(source, out, listening=None):
    """A game served from a thread, which spares a new process its imports."""
    loop, tasks, begun, errors = asyncio.new_event_loop(), [], Event(), []

    async def host():
        tasks.append(asyncio.current_task())
        with closing(new_starter()) as starter, suppress(asyncio.CancelledError):
            hosting = Hosting(nashgrid.load(source), out, starter)
            server = WebServer(listening or Listening("127.0.0.1:0"), hosting.saved)
            with closing(hosting.saved):
                await hosting.play(lambda: serve(hosting, server))

    async def serve(hosting, server):
        async with server.serving(HostPages(hosting, server.url).site):
            hosting.write_links(server.url)
            begun.set()
            await asyncio.Event().wait()

    def run():
        with asyncio.Runner(loop_factory=lambda: loop) as runner:
            try:
                runner.run(host())
            except Exception as error:
                errors.append(error)

    thread = Thread(target=run, daemon=True)
    thread.start()
    wait_for(lambda: begun.is_set() or not thread.is_alive())
    try:
        if not errors:
            yield Links(out)
    finally:
        if errors:
            raise errors[0]
        loop.call_soon_threadsafe(tasks[0].cancel)
        thread.join(PATIENCE_S)


@contextmanager
def served(source, out, *flags):
    """The real command. Gives its links and its process, whose log is `out`'s neighbour."""
    with (out.parent / "serve.log").open("a") as log:
        words = ("serve", source, "--out", out, "--listen", "127.0.0.1:0", *flags)
        with start(*words, stdout=subprocess.PIPE, stderr=log) as process:
            try:
                assert process.stdout.readline().startswith("host"), "it printed no link"
                yield Links(out), process
            finally:
                process.kill()
