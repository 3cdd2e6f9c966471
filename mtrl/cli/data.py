"""The commands for the suites' official data."""

from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer(help="Get the benchmark suites' official instances.", rich_markup_mode=None)


@app.command("import")
def import_data(
    path: Annotated[
        Path, typer.Argument(metavar="PATH", help="A zip or checkout of intLyc/MTO-Platform.")
    ],
) -> None:
    """Import the data from a copy that you have."""
    from mtrl.tasks.suites import official

    print(f"Imported {official.import_from(path)} problems into {official.cache_folder()}")


@app.command()
def fetch(
    url: Annotated[
        str | None, typer.Option(envvar="MTRL_DATA_URL", help="Another source of the same zip.")
    ] = None,
) -> None:
    """Download the data from GitHub, and import it."""
    from mtrl.tasks.suites import official, upstream
    from mtrl.terminal import live

    with live.watching_download() as report:
        count = official.fetch(url or upstream.URL, report)
    print(f"Imported {count} problems into {official.cache_folder()}")


@app.command()
def status() -> None:
    """Check what is imported."""
    from mtrl.basics.errors import InputError
    from mtrl.tasks.suites import official
    from mtrl.terminal import display

    states: dict[str, list[bool]] = {}
    faults = []
    for suite, problem in official.PROBLEMS:
        try:
            states.setdefault(suite, []).append(bool(official.load(suite, problem)))
        except InputError as error:
            states[suite].append(False)
            faults += [str(error)] * official.is_imported(suite, problem)
    rows = [[suite, f"{sum(sound)} of {len(sound)}"] for suite, sound in states.items()]
    display.show(
        f"Cache: {official.cache_folder()}",
        display.table(["suite", "official problems"], rows),
        *faults,
    )
    if not faults and not all(map(all, states.values())):
        display.show(
            f"The others run on generated instances. For the official ones, {official.HOW_TO_GET}."
        )
