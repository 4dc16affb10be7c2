# Installing Debian's packages. Sourced by the scripts that need some.

# as_root COMMAND..
as_root() {
    if ((EUID == 0)); then "$@"; else sudo "$@"; fi
}

# apt_get ARGUMENT..: quietly, and after any other installation that is under way.
apt_get() {
    as_root env DEBIAN_FRONTEND=noninteractive apt-get -qq -y -o DPkg::Lock::Timeout=600 "$@" >&2
}

# install_packages PACKAGE..: does nothing, and needs no network, if they are all there.
install_packages() {
    local states
    if states=$(dpkg-query --show --showformat '${db:Status-Status}\n' "$@" 2>/dev/null) &&
        ! grep -qvx installed <<<"$states"; then
        return
    fi
    apt_get update
    apt_get install --no-install-recommends --no-upgrade "$@"
}
