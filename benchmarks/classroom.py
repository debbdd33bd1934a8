"""A hosted game of 100 seats, each with its page open: the wait for results, and memory."""

import asyncio
import json
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import httpx
import psutil

from benchmarks.harness import Row

SEATS, ROUNDS, BUSES = 100, 5, 10


def measure() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        source, out = Path(folder, "class.toml"), Path(folder, "game")
        source.write_text(_scenario())
        words = ["serve", source, "--out", out, "--listen", "127.0.0.1:0"]
        command = [sys.executable, "-m", "nashgrid", *words]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
            try:
                server.stdout.readline()
                links = json.loads((out / "links.json").read_text())
                waits_s, cpus_s, peak_mb = asyncio.run(_play(links, psutil.Process(server.pid)))
            finally:
                server.terminate()
    what = f"{SEATS} seats, from a round's close to the last page's result"
    return [
        (f"{what}: median, s", median(waits_s), "under 1"),
        (f"{what}: worst, s", max(waits_s), "under 1"),
        (f"{what}: median CPU, s", median(cpus_s), ""),
        ("the server's, the ISO's and the debrief's peak RSS together, MB", peak_mb, "under 1000"),
    ]


def _scenario() -> str:
    """A ring of buses with the cheap plants on one side, so that lines fill."""
    lines = ['mechanism = "nodal"', "value_of_lost_load = 500", f"plays = {ROUNDS}"]
    for k in range(SEATS):
        lines.append(f"producers.g{k} = {{ bus = {k * BUSES // SEATS}, max_mw = 50, cost = {k} }}")
    for bus in range(BUSES):
        ends = f"from = {bus}, to = {(bus + 1) % BUSES}"
        lines.append(f"lines.l{bus} = {{ {ends}, reactance_pu = 0.1, limit_mw = 200 }}")
        lines.append(f"loads.d{bus} = {{ bus = {bus}, mw = 300 }}")
    return "\n".join(lines)


async def _play(links: dict, server: psutil.Process) -> tuple[list[float], list[float], float]:
    seats, pages, news = list(links["seats"].values()), {}, asyncio.Condition()
    unlimited = httpx.Limits(max_connections=None)
    browsers = httpx.AsyncClient(trust_env=False, timeout=None, limits=unlimited)

    async def follow(url: str) -> None:
        async with browsers.stream("GET", f"{url}?live") as stream:
            async for line in stream.aiter_lines():
                if line.startswith('data: "'):
                    pages[url] = json.loads(line[6:])
                    async with news:
                        news.notify_all()

    async def until(urls: list[str], text: str) -> None:
        async with asyncio.timeout(120), news:
            for url in urls:
                await news.wait_for(lambda url=url: text in pages.get(url, ""))

    def family() -> list[psutil.Process]:
        return [server, *server.children(recursive=True)]

    def cpu_s() -> float:
        return sum(sum(process.cpu_times()[:2]) for process in family())

    following = [
        asyncio.create_task(follow(url)) for url in (*seats, links["host"], links["board"])
    ]
    waits_s, cpus_s = [], []
    async with httpx.AsyncClient(trust_env=False, timeout=120) as client:
        for number in range(1, ROUNDS + 1):
            await until(seats, f"-{number - 1}-day-ahead")
            key = re.search(r'name="round" value="([^"]+)"', pages[seats[0]])[1]
            for k, url in enumerate(seats):
                steps = {"mw-0-0": 30, "price-0-0": k + number, "price-0-1": 2 * k + 10}
                assert (await client.post(url, data={"round": key, **steps})).status_code == 303
            await until(seats, "Offer accepted")
            started, used_s = time.perf_counter(), cpu_s()
            await client.post(links["host"], data={"round": key, "action": "close"})
            await until(seats, f"Round {number}: your result")
            waits_s.append(time.perf_counter() - started)
            cpus_s.append(cpu_s() - used_s)
        await until(seats[:1], "Best: ")
    statuses = (Path(f"/proc/{process.pid}/status").read_text() for process in family())
    peak_kb = sum(int(status.split("VmHWM:")[1].split()[0]) for status in statuses)
    for task in following:
        task.cancel()
    return waits_s, cpus_s, peak_kb * 1024 / 1e6
