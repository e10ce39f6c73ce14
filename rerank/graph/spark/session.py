"""Get a SparkSession, and reach its file systems."""

import json
import os
import re
import shutil
import subprocess
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rerank.core.errors import RerankError, require

_OLDEST_JAVA = 17


def _check_java() -> None:
    home = os.environ.get("JAVA_HOME")
    java = shutil.which("java", path=str(Path(home, "bin")) if home else None)
    cure = f"Install Java {_OLDEST_JAVA} or 21, and set JAVA_HOME or put java on the PATH"
    if java is None:
        raise RerankError(
            f"Spark needs Java, and there is none {f'in JAVA_HOME ({home})' if home else 'on the PATH'}. {cure}."
        )
    version = re.search(r'version "(\d+)', subprocess.run([java, "-version"], capture_output=True, text=True).stderr)
    if version is None or int(version[1]) < _OLDEST_JAVA:
        raise RerankError(f"{java} is too old for Spark, or does not start. {cure}.")


def _refuse_connect(existing: Any, master: str | None) -> None:
    asks_for_it = (master or "").startswith("sc://") or "SPARK_REMOTE" in os.environ
    if ".connect." in type(existing).__module__ or (existing is None and asks_for_it):
        raise RerankError(
            "Spark Connect gives no access to the cluster's files, which checkpoints need. "
            "Use spark-submit or a classic session, without SPARK_REMOTE."
        )


def literal(location: str) -> str:
    """For Spark's readers, which take every path as a pattern."""
    return re.sub(r"[\\\[\]{}*?]", r"\\\g<0>", location)


def _start(master: str | None) -> Any:
    builder = require("pyspark.sql", "spark").SparkSession.builder.appName("rerank")
    if "PYSPARK_GATEWAY_PORT" not in os.environ:  # otherwise spark-submit has started Java and chosen the settings
        _check_java()
        master = master or "local[*]"
        builder = builder.config("spark.log.level", "ERROR").config("spark.ui.showConsoleProgress", "false")
        if master.startswith("local"):
            os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
            builder = builder.config("spark.ui.enabled", "false").config("spark.driver.memory", "4g")
            builder = builder.config("spark.driver.host", os.environ["SPARK_LOCAL_IP"])
    return (builder.master(master) if master else builder).getOrCreate()


@contextmanager
def session(given: Any, master: str | None) -> Iterator[Any]:
    """The caller's session, an active one, or a new one that is stopped afterwards."""
    existing = given or require("pyspark.sql", "spark").SparkSession.getActiveSession()
    from py4j.protocol import Py4JError
    from pyspark.errors import PySparkException

    _refuse_connect(existing, master)
    spark = None
    try:
        spark = existing or _start(master)
        yield spark
    except (Py4JError, PySparkException) as error:
        reason = " ".join(str(error).strip().split("\n")[:2])[:500]
        if "Relative path in absolute URI" in str(error):
            raise RerankError(f"Spark cannot use a path with a colon in it ({reason}). Rename it.") from error
        raise RerankError(f"Spark failed: {reason}. Run the same command again to resume from a checkpoint.") from error
    finally:
        if spark is not None and existing is None:
            spark.stop()


@contextmanager
def configured(spark: Any, settings: Mapping[str, object]) -> Iterator[None]:
    """Change settings for a while; the session may be the caller's."""
    before = {key: spark.conf.get(key, None) for key in settings}
    try:
        for key, value in settings.items():
            spark.conf.set(key, str(value).lower())
        yield
    finally:
        for key, old in before.items():
            spark.conf.unset(key) if old is None else spark.conf.set(key, old)


class Files:
    """Any location that Spark reads, through Hadoop's file system API."""

    def __init__(self, spark: Any) -> None:
        self._jvm, self._configuration = spark._jvm, spark._jsc.hadoopConfiguration()

    def absolute(self, location: str) -> str:
        """Java keeps the working folder that it started in, and Python may have moved on."""
        is_local = self._configuration.get("fs.defaultFS", "file:").startswith("file:")
        return os.path.abspath(location) if is_local and not re.match(r"\w[\w+.-]+:/", location) else location

    def pattern(self, location: str) -> str:
        """What to give a reader. A path that exists as it is spelled is never taken for a pattern."""
        return literal(self.absolute(location)) if self.exists(location) else self.absolute(location)

    def _open(self, location: str) -> tuple[Any, Any]:
        path = self._jvm.org.apache.hadoop.fs.Path(self.absolute(location))
        return path.getFileSystem(self._configuration), path

    def qualified(self, location: str) -> str:
        """One spelling for a location, with its scheme and host."""
        system, path = self._open(location)
        return str(system.makeQualified(path).toString())

    def local_path(self, location: str) -> str | None:
        """None for a location on another file system."""
        scheme, _, path = self.qualified(location).partition(":")
        return path if scheme == "file" else None

    def exists(self, location: str) -> bool:
        system, path = self._open(location)
        return bool(system.exists(path))

    def names(self, location: str) -> list[str]:
        system, path = self._open(location)
        return [entry.getPath().getName() for entry in system.listStatus(path)] if system.exists(path) else []

    def head(self, location: str, size: int) -> bytes | None:
        """The first bytes of the first data file that a path, folder or pattern names."""
        system, path = self._open(location)
        matches = [path] if system.exists(path) else [each.getPath() for each in system.globStatus(path) or ()]
        for match in matches:
            files = system.listFiles(match, True)
            while files.hasNext():
                entry = files.next()
                if not entry.getPath().getName().startswith(("_", ".")):
                    stream = system.open(entry.getPath())
                    try:
                        return bytes(stream.readNBytes(size))
                    finally:
                        stream.close()
        return None

    def delete(self, location: str) -> None:
        system, path = self._open(location)
        system.delete(path, True)

    def rename(self, location: str, new: str) -> None:
        system, path = self._open(location)
        if not system.rename(path, self._open(new)[1]):
            raise RerankError(f"{location} could not be renamed to {new}. Check the permissions.")

    def write_json(self, location: str, content: Any) -> None:
        system, path = self._open(f"{location}.partial")
        stream = system.create(path, True)
        stream.write(json.dumps(content).encode())
        stream.close()
        self.rename(f"{location}.partial", location)

    def read_json(self, location: str) -> Any:
        return json.loads(self.head(location, 1 << 24) or b"null")
