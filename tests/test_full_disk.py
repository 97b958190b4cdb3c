"""With no room to write. A limit on the size of a process's files stands in for the disk, and can be lifted again."""

import subprocess

import pytest

from tests.support.processes import REMNANT, environment, remnant
from tests.support.services import free_port
from tests.support.types import LASER

resource = pytest.importorskip("resource")
pytestmark = pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="It takes Linux to limit another process.")
ROOM = 100_000
READINGS = "asset,age,value\n" + "".join(f"A,{age},{age % 977 / 997}\n" for age in range(12_000))


def cramped(*arguments, **settings):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (ROOM, ROOM))

    command = [*REMNANT, *map(str, arguments)]
    return subprocess.run(
        command, env=environment(**settings), capture_output=True, text=True, timeout=60, preexec_fn=limit
    )


@pytest.mark.long
def test_a_failed_backup_or_export_says_so_and_leaves_nothing(sqlite_url, start, tmp_path):
    server = start(database_url=sqlite_url)
    server.api.plant({"time_unit": "hour"})
    server.api.upload(READINGS)
    copies = tmp_path / "copies"
    copies.mkdir()
    for command, name in (("backup", "copy.db"), ("export", "plant.zip"), ("export", "plant")):
        failed = cramped(command, copies / name, database_url=sqlite_url)
        assert (failed.returncode, failed.stderr.count("\n"), list(copies.iterdir())) == (1, 1, []), failed.stderr
    assert remnant("export", copies, database_url=sqlite_url).returncode == 0
    assert (copies / "readings.csv").exists()


def test_an_empty_file_is_no_backup(tmp_path):
    (tmp_path / "copy.db").touch()
    verified = remnant("verify", database_url=f"sqlite:///{tmp_path}/copy.db")
    assert (verified.returncode, "holds no Remnant" in verified.stderr) == (1, True)


@pytest.mark.long
def test_a_server_that_cannot_write_is_not_ready_until_it_can(sqlite_url, start):
    server = start(database_url=sqlite_url)
    api, pid = server.api, server.process.pid
    api.plant(LASER)
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (ROOM, resource.RLIM_INFINITY))
    assert "no room" in api.post("/v1/imports", content=READINGS, expect=503)["detail"]
    api.read(age=1, value=0.1, expect=503)
    api.get("/health/ready", expect=503)
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    api.get("/health/ready")
    api.read(age=1, value=0.1)


@pytest.mark.long
def test_several_processes_do_not_start_without_room_for_their_metrics(sqlite_url):
    remnant("migrate", database_url=sqlite_url)
    failed = cramped("serve", "--workers", 2, "--port", free_port(), database_url=sqlite_url)
    assert (failed.returncode, "TMPDIR" in failed.stderr) == (1, True)
