from importlib.resources import files

from pmtbench.calib.errors import InputError
from pmtbench.service.cli.options import DEFAULT_CONFIG, ConfigOption


def command(config: ConfigOption = None) -> None:
    """Write a commented bench.toml, set up for the simulated instruments."""
    path = config or DEFAULT_CONFIG
    template = files("pmtbench.service.config").joinpath("template.toml").read_text("utf-8")
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(template)
    except FileExistsError:
        raise InputError(
            f"{path} exists and was left as it is; name another with --config"
        ) from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    print(f"Wrote {path}. Put in your instruments' addresses, or start `pmtbench simulate`.")
    print("Then run `pmtbench check`.")
