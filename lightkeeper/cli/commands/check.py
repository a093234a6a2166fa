import typer

from lightkeeper.cli.terminal import ConfigArgument

PANEL = "Getting started"


def command(config: ConfigArgument) -> None:
    """Validate a config, and try each device, file and service."""
    from lightkeeper.config.either import load_either
    from lightkeeper.trials import check

    settings = load_either(config)
    print(f"ok    config: {config}", flush=True)
    failed = False
    for finding in check(settings):
        print(
            f"{'ok  ' if finding.ok else 'FAIL'}  {finding.subject}: {finding.detail}", flush=True
        )
        failed |= not finding.ok
    raise typer.Exit(int(failed))
