#!/bin/sh
# Gives .venv an ngspice that loads Verilog-A, where the system's cannot (Debian 12).
# It is unpacked from the backports of the machine's own mirror. Nothing on the system changes.
set -eu
cd "$(dirname "$0")/.."

tools=$PWD/.venv/tools

# Left alone, the unpacked program reads the system's spinit, loads the code models of the system's
# older ngspice, and crashes. So a script takes its place, and gives it a spinit of its own.
wrap() {
    mkdir -p "$tools/usr/libexec" "$tools/scripts"
    cp -R "$tools/usr/share/ngspice/scripts/." "$tools/scripts"
    # shellcheck disable=SC2016
    sed -i 's|^\( *codemodel  *\)/usr/|\1$NGSPICE_ROOT/usr/|' "$tools/scripts/spinit"
    cat >"$tools/wrapper" <<'END'
#!/bin/sh
# Starts the unpacked ngspice with its own code models.
self=$(readlink -f "$0")
export NGSPICE_ROOT="${self%/usr/bin/ngspice}"
export SPICE_SCRIPTS="$NGSPICE_ROOT/scripts"
exec "$NGSPICE_ROOT/usr/libexec/ngspice" "$@"
END
    chmod +x "$tools/wrapper"
    ln -f "$tools/usr/bin/ngspice" "$tools/usr/libexec/ngspice"
    mv "$tools/wrapper" "$tools/usr/bin/ngspice"
}

if [ -x "$tools/usr/bin/ngspice" ]; then
    [ "$(head -c 2 "$tools/usr/bin/ngspice")" = '#!' ] || wrap
    exit
fi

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
wrap
usr/bin/ngspice -v >/dev/null
