"""What the shipped programs are made of: their crates, what those crates bundle, and Rust's standard library.

It describes the checkout, so programs of one crate list the same dependencies, although the linker drops those that
a program does not call. The linker's own support code is left out.
"""

import json
import re
import subprocess
import tomllib
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from zipfile import ZipFile

from built import REPOSITORY

# A package as `cargo metadata` describes it.
Package = dict[str, Any]

LICENCE_FILE = re.compile(
    r"(^|/)(\.licenses/|((un)?licen[cs]e|copying|copyright|notice|authors)[^/]*$)", re.IGNORECASE
)
# The licences of SQLCipher, which is not built, of dynoxide's npm package, and of mimalloc, which is its own part.
OTHER_FOLDERS = ("sqlcipher/", "npm/", "c_src/")


@dataclass
class Part:
    """A crate or a library that a program holds."""

    name: str
    version: str
    purl: str
    # An SPDX expression.
    licence: str
    # The licence's texts and notices, by file name. Some crates are published without any.
    texts: dict[str, str] = field(default_factory=dict)
    authors: list[str] = field(default_factory=list)
    repository: str | None = None
    # Of the published crate, from Cargo.lock.
    sha256: str | None = None
    ours: bool = False
    note: str | None = None
    # The purls of the parts that this one uses directly.
    uses: set[str] = field(default_factory=set)


@dataclass
class Inventory:
    # By purl.
    parts: dict[str, Part] = field(default_factory=dict)
    # For each program's name, the purls of its crate and of the standard library.
    roots: dict[str, set[str]] = field(default_factory=dict)


def inventory(targets: dict[str, str]) -> Inventory:
    """Lists the parts of some programs. `targets` gives each program's name and the Rust target that it is for."""
    found, std = Inventory(), standard_library()
    found.parts[std.purl] = std
    lock = tomllib.loads((REPOSITORY / "Cargo.lock").read_text(encoding="utf-8"))
    checksums = {purl_of(it): it.get("checksum") for it in lock["package"]}
    for target in sorted(set(targets.values())):
        metadata = output_of(
            "cargo", "metadata", "--locked", "--format-version=1", "--filter-platform", target
        )
        packages = {purl_of(it): it for it in json.loads(metadata)["packages"]}
        uses = linked_dependencies(target)
        roots = {name: crate_of(name, packages) for name in targets if targets[name] == target}
        found.roots |= {name: {root, std.purl} for name, root in roots.items()}
        for purl in reachable(set(roots.values()), uses):
            part = found.parts.setdefault(purl, crate(packages[purl], checksums[purl]))
            part.uses |= uses[purl]
            if library := bundled(packages[purl], packages):
                found.parts[library.purl] = library
                part.uses.add(library.purl)
    return found


def host() -> str:
    """The Rust target of this machine."""
    return compiler("host")


def standard_library_notices() -> Path:
    """The page in which the toolchain lists the licences of the standard library and of its own dependencies."""
    path = Path(output_of("rustc", "--print", "sysroot").strip(), "share/doc/rust/COPYRIGHT-library.html")
    if not path.is_file():
        raise SystemExit(f"{path} is missing. Use a toolchain from rustup.")
    return path


def linked_dependencies(target: str) -> dict[str, set[str]]:
    """Each crate's direct dependencies, without those that only tests, build scripts and macros use."""
    # `cargo metadata` also lists optional dependencies that no feature turns on. The whole workspace is asked for
    # because the programs are built from its root, where cargo merges the features of every member.
    options = ["--edges=normal,no-proc-macro", "--prefix=depth", "--format= {p}", "--color=never"]
    tree = output_of("cargo", "tree", "--locked", "--workspace", "--target", target, *options)
    uses: dict[str, set[str]] = defaultdict(set)
    path: list[str] = []
    for depth, name, version in re.findall(r"^(\d+) (\S+) v(\S+)", tree, re.MULTILINE):
        path[int(depth) :] = [purl_of({"name": name, "version": version})]
        if len(path) > 1:
            uses[path[-2]].add(path[-1])
    return uses


def reachable(roots: set[str], uses: dict[str, set[str]]) -> set[str]:
    found: set[str] = set()
    while roots:
        found |= roots
        roots = {used for purl in roots for used in uses[purl]} - found
    return found


def crate_of(program: str, packages: dict[str, Package]) -> str:
    for purl, package in packages.items():
        builds_it = any(it["name"] == program and it["kind"] == ["bin"] for it in package["targets"])
        if builds_it and package["source"] is None:
            return purl
    raise SystemExit(f"No crate of the workspace builds {program}.")


def crate(package: Package, sha256: str | None) -> Part:
    if not package["license"]:
        raise SystemExit(f"{package['name']} {package['version']} does not name its licence.")
    ours = package["source"] is None
    return Part(
        package["name"],
        package["version"],
        purl_of(package),
        # Older crates write `MIT/Apache-2.0`.
        re.sub(r" */ *", " OR ", package["license"]),
        texts={} if ours else licence_files(folder_of(package)),
        authors=package["authors"],
        repository=package["repository"],
        sha256=sha256,
        ours=ours,
    )


def licence_files(folder: Path) -> dict[str, str]:
    names = sorted(it.relative_to(folder).as_posix() for it in folder.rglob("*") if it.is_file())
    wanted = [it for it in names if LICENCE_FILE.search(it) and not it.startswith(OTHER_FOLDERS)]
    return {name: read(folder / name) for name in wanted if not name.endswith(".rs")}


def bundled(package: Package, packages: dict[str, Package]) -> Part | None:
    """The library in another language that a crate carries, which Cargo does not know of."""
    match package["name"]:
        case "libmimalloc-sys":
            return mimalloc(folder_of(package))
        case "libsqlite3-sys":
            return sqlite(folder_of(package))
        case "utoipa-swagger-ui":
            # Its build script unpacks the files from this crate.
            (source,) = (it for it in packages.values() if it["name"] == "utoipa-swagger-ui-vendored")
            return swagger_ui(folder_of(source))
        # ring's C and assembly are a fork of parts of BoringSSL with no version of its own, under ring's licence files.
        case name if package["links"] and name != "ring":
            raise SystemExit(f"{name} links a native library. Describe it in `bundled`, in tools/linked.py.")
    return None


def mimalloc(folder: Path) -> Part:
    # Cargo.toml turns on the feature `v2`.
    source = folder / "c_src/mimalloc/v2"
    number = int(first(r"#define MI_MALLOC_VERSION (\d+)", read(source / "include/mimalloc.h")))
    version = f"{number // 10000}.{number // 100 % 100}.{number % 100}"
    purl, texts = f"pkg:github/microsoft/mimalloc@v{version}", {"LICENSE": read(source / "LICENSE")}
    # A crate has the plain name.
    return Part(
        "microsoft/mimalloc", version, purl, "MIT", texts, note="The C library inside libmimalloc-sys."
    )


def sqlite(folder: Path) -> Part:
    header = read(folder / "sqlite3/sqlite3.h")
    version = first(r'#define SQLITE_VERSION +"(.+?)"', header)
    blessing = re.sub(r"(?m)^\*\* ?", "", first(r"(\*\* The author disclaims.+?you give\.)", header))
    purl, texts = f"pkg:generic/sqlite@{version}", {"sqlite3.h": blessing}
    return Part("SQLite", version, purl, "blessing", texts, note="The C library inside libsqlite3-sys.")


def swagger_ui(folder: Path) -> Part:
    (path,) = folder.glob("res/v*.zip")
    version = path.stem.removeprefix("v")
    with ZipFile(path) as archive:
        texts = {it: archive.read(f"swagger-ui-{version}/{it}").decode() for it in ("LICENSE", "NOTICE")}
    note = (
        "The web page inside utoipa-swagger-ui. Its script is a bundle that includes other npm packages. "
        "The crate does not carry their licences, so they are not listed."
    )
    return Part("Swagger UI", version, f"pkg:npm/swagger-ui-dist@{version}", "Apache-2.0", texts, note=note)


def standard_library() -> Part:
    version = compiler("release")
    note = "COPYRIGHT-rust.html has its notices, and those of the crates that it is built from."
    purl = f"pkg:github/rust-lang/rust@{version}#library"
    return Part("Rust standard library", version, purl, "MIT OR Apache-2.0", note=note)


def compiler(fact: str) -> str:
    return first(rf"\n{fact}: (\S+)", output_of("rustc", "--version", "--verbose"))


def purl_of(package: Package) -> str:
    return f"pkg:cargo/{package['name']}@{package['version'].replace('+', '%2B')}"


def folder_of(package: Package) -> Path:
    return Path(package["manifest_path"]).parent


def first(pattern: str, text: str) -> str:
    if not (found := re.search(pattern, text, re.DOTALL)):
        raise SystemExit(f"tools/linked.py found nothing that matches {pattern}. Has a dependency changed?")
    return found[1]


def read(path: Path) -> str:
    return path.read_text(encoding="utf-8", errors="replace")


def output_of(*command: str) -> str:
    try:
        done = subprocess.run(command, cwd=REPOSITORY, stdout=subprocess.PIPE, encoding="utf-8", check=True)
    except FileNotFoundError:
        raise SystemExit(f"{command[0]} is missing. Install Rust: https://rustup.rs") from None
    except subprocess.CalledProcessError:
        raise SystemExit(f"`{command[0]} {command[1]}` failed.") from None
    return done.stdout
