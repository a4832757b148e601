"""Run the command in this process."""

import shlex

import pytest

from xmarss.cli.app import main


@pytest.fixture
def run(capsys):
    def call(line):
        try:
            main(shlex.split(line))
        except SystemExit as stop:
            return stop.code, capsys.readouterr().err
        return 0, capsys.readouterr().out

    return call


@pytest.fixture
def printed(capsys):
    def call(line):
        main(shlex.split(line))
        return capsys.readouterr().out

    return call
