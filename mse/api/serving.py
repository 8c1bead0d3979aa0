"""Serving a live workshop."""

import webbrowser
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, closing
from pathlib import Path

from mse.formats.ledger import recording
from mse.report import terminal
from mse.report.comparison import Comparison
from mse.report.language import Language, follows_lang, language
from mse.simulation.stores import locked
from mse.study.doubts import study_doubts
from mse.study.experiment import load_experiment
from mse.workshop import network, server
from mse.workshop.archive import Archive
from mse.workshop.ballots import checked_sectors
from mse.workshop.records import Records
from mse.workshop.room import Room


@follows_lang
def serve_workshop(
    experiment: str | Path,
    out: str | Path,
    *,
    port: int | None = None,
    share: bool = False,
    address: str | None = None,
    browser: bool = True,
    sectors: Sequence[str] = (),
    procedures: Sequence[str] = (),
    replicates: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    plugins: Iterable[str | Path] = (),
    lang: str | None = None,
    force: bool = False,
) -> None:
    """Serve the report with a panel in which to try rules, and a ballot, until interrupted.

        mse.serve_workshop("pomada-industrial", "workshop", share=True, lang="es")

    It listens on loopback alone unless `share` is given, and then on `address` too: by default,
    this computer's on the local network. The same call again goes on where it was.
    """
    t, folder, address = language(lang), Path(out), network.room_address(share, address)
    sectors = checked_sectors([sectors] if isinstance(sectors, str) else sectors)
    with recording() as ledger:
        study = load_experiment(
            experiment, replicates=replicates, seed=seed, plugins=plugins, procedures=procedures
        )
        terminal.warn(study_doubts(study.scenarios, study.variants))
    terminal.tell(ledger.notes)
    with locked(folder), ExitStack() as stack:
        comparison = stack.enter_context(closing(Comparison(folder, ledger, force, t)))
        records = stack.enter_context(closing(Records(folder)))
        doors, links = network.open_doors(address, port, share, records)
        for door in doors:
            stack.enter_context(door)
        archive = Archive(study, comparison, records)
        room = stack.enter_context(closing(Room(study, archive, records, links, workers, t)))
        with terminal.progress_bar(t("summary.simulating"), True) as progress:
            room.open(sectors, progress)
        with terminal.working(t("summary.drawing")):
            room.publish()
        terminal.warn(comparison.destination.notes)
        _announce(links, t)
        if browser:
            webbrowser.open(links.facilitator)
        server.serve(server.make_server(room, links), doors)


def _announce(links: network.Links, t: Language) -> None:
    terminal.say(t("workshop.facilitator", link=links.facilitator), "bold")
    terminal.say(t("workshop.participants", link=links.participants))
    terminal.say(t("workshop.shared" if links.is_shared else "workshop.alone"))
    if links.is_shared and (others := set(network.local_addresses()) - {links.address}):
        terminal.say(t("workshop.other_addresses", addresses=", ".join(sorted(others))))
    terminal.say(t("workshop.stop"))
