#!/bin/sh
# Gives .venv an ngspice that loads Verilog-A, where the system's cannot (Debian 12).
# It is unpacked from the backports of the machine's own mirror. Nothing on the system changes.
set -eu
cd "$(dirname "$0")/.."

tools=$PWD/.venv/tools
. /etc/os-release
# The mirror that serves this release's main archive. apt's own placeholders must stay unexpanded.
# shellcheck disable=SC2016
mirror() {
    apt-get indextargets --no-release-info --format '$(REPO_URI)' "Release: $VERSION_CODENAME" \
        "Component: main" 2>/dev/null | head -n 1
}
[ -n "$(mirror)" ]

echo "setup: this ngspice cannot load Verilog-A; unpacking a newer one into .venv"
rm -rf "$tools"
mkdir -p "$tools/lists/partial" "$tools/cache"
echo "deb [signed-by=/usr/share/keyrings/$ID-archive-keyring.gpg] $(mirror)" \
    "$VERSION_CODENAME-backports main" >"$tools/sources.list"
apt() {
    apt-get -qq -o Dir::Etc::SourceList="$tools/sources.list" -o Dir::Etc::SourceParts=/dev/null \
        -o Dir::State::Lists="$tools/lists" -o Dir::Cache="$tools/cache" \
        -o APT::Sandbox::User="$(id -un)" "$@"
}
cd "$tools"
apt update
apt download ngspice libngspice0
for package in ./*.deb; do
    dpkg -x "$package" .
done
rm -rf ./*.deb lists cache sources.list
usr/bin/ngspice -v >/dev/null
