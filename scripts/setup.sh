#!/bin/sh
# Prepares a checkout: ngspice, .venv and the pinned packages. Repeats only what has changed.
# With the argument `test`, also a browser.
set -eu
cd "$(dirname "$0")/.."
purpose=${1:-}

fail() {
    echo "setup: $*" >&2
    exit 2
}

# apt_install PACKAGE ADVICE: installs on Debian and Ubuntu; elsewhere stops with the advice.
apt_install() {
    command -v apt-get >/dev/null || fail "$2"
    sudo=
    if [ "$(id -u)" != 0 ]; then
        command -v sudo >/dev/null || fail "as root, run: apt-get install $1"
        sudo=sudo
    fi
    echo "setup: $1 is missing; installing it with '${sudo:+sudo }apt-get install $1'"
    $sudo apt-get update -qq || true
    $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$1" \
        >/dev/null || fail "could not install $1. $2"
}

find_python() {
    for candidate in ${PYTHON:-} python3 python3.13 python3.12 python3.11; do
        if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$candidate"
            return
        fi
    done
    return 1
}

if [ ! -x .venv/bin/pip ]; then
    advice="Install Python 3.11 or newer with its venv module, or set PYTHON to one."
    command -v python3 >/dev/null || find_python >/dev/null || apt_install python3-venv "$advice"
    find_python >/dev/null || apt_install python3.11-venv "$advice"
    python=$(find_python) || fail "$advice"
    "$python" -c 'import ensurepip' 2>/dev/null || apt_install "$(basename "$python")-venv" "$advice"
    "$python" -m venv --clear .venv
fi

# A strict editable install links each file, so it is redone when the list of files changes.
install_packages() {
    state=$({
        pwd
        cat pyproject.toml constraints.txt
        find app batch common extraction lifetime measurements modelcards physics spice_tests templates \
            -type f ! -path '*/__pycache__/*' | sort
    } | cksum)
    if [ ! -d build ] || [ "$state" != "$(cat .venv/installed 2>/dev/null)" ]; then
        echo "setup: installing trapcard and its pinned packages into .venv"
        rm -f .venv/installed
        .venv/bin/pip install --quiet --disable-pip-version-check -c constraints.txt \
            --config-settings editable_mode=strict -e '.[bench,cluster,dev,formats,pyspice,veriloga]'
        echo "$state" >.venv/installed
    fi
}

install_programs() {
    command -v "${TRAPCARD_NGSPICE:-ngspice}" >/dev/null || apt_install ngspice \
        "Install ngspice 39 or newer: 'brew install ngspice' (macOS), 'dnf install ngspice' (Fedora), 'pacman -S ngspice' (Arch), or the Windows build from ngspice.sourceforge.io."

    # The optional engines. Without them their checks are skipped, and `trapcard doctor` says why.
    if command -v apt-get >/dev/null; then
        command -v ld >/dev/null || apt_install binutils "OpenVAF needs a linker."
        for package in libngspice0 libreadline8; do
            dpkg -s $package >/dev/null 2>&1 || ldconfig -p | grep -q "${package%[0-9]}" ||
                apt_install $package "PySpice and the newer ngspice need it."
        done
        version=$("${TRAPCARD_NGSPICE:-ngspice}" -v | sed -n 's/.*ngspice-\([0-9]*\).*/\1/p' | head -n 1)
        if [ "${version:-0}" -lt 44 ] || [ -x .venv/tools/usr/bin/ngspice ]; then
            sh scripts/osdi.sh || echo "setup: found no ngspice 44 or newer, so Verilog-A cannot be checked"
        fi
    fi

    # The report's tests need a browser, and are skipped without one.
    if [ "$purpose" = test ] && command -v apt-get >/dev/null && ! command -v chromedriver >/dev/null; then
        (apt_install chromium-driver "The report will not be tested in a browser.") || true
    fi
}

# The pipe carries nothing. It runs pip beside apt, and Ctrl-C stops both.
install_packages >&2 | install_programs
[ -f .venv/installed ] || fail "pip could not install the packages; see its message above."
