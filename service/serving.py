"""The long-running service: its parts, started in order and stopped in reverse."""

from collections.abc import Callable

from pmtbench.drivers.background import in_background
from pmtbench.service.acquisition.scheduler import Scheduler
from pmtbench.service.acquisition.station import open_station
from pmtbench.service.alarms.monitor import Monitor
from pmtbench.service.api.server import require_free_port, serve_http
from pmtbench.service.clock import Clock
from pmtbench.service.config import Config
from pmtbench.service.notifications import Dispatcher
from pmtbench.service.stopping import StopFlag, repeating
from pmtbench.service.store.database import Database
from pmtbench.service.store.scans import ScanAction
from pmtbench.service.store.schema import open_database
from pmtbench.service.workers.pool import worker_pool


def serve(config: Config, clock: Clock, stop: StopFlag, announce: Callable[[str], None]) -> None:
    """Returns once `stop` is set. `announce` is given the URL as soon as it answers."""

    def serve_during(
        database: Database,
        foreground: Callable[[], None],
        tell_bench: Callable[[int, ScanAction], bool],
    ) -> None:
        require_free_port(config.server)  # Before any worker is started.
        dispatcher = Dispatcher(database, config, clock)
        with (
            worker_pool(database, config, config.workers.count),
            serve_http(database, config, clock, tell_bench) as url,
            repeating("Alarms", Monitor(database, config, clock).tick, every_s=1),
            repeating("Notifications", dispatcher.tick, every_s=1),
        ):
            in_background(lambda: announce(url))
            foreground()

    if config.bench:
        with open_station(config, "serve", clock, stop, outlasts_faults=True) as station:
            serve_during(
                station.database,
                Scheduler(station).run_until_stopped,
                lambda scan_id, action: station.db_thread.hear(scan_id, action, clock.now()),
            )
    else:
        with open_database(config.database.url, create=True) as database:
            serve_during(database, stop.wait, lambda scan_id, action: False)
