# Debian's packages, for the scripts that source this file.

# Install those of the named packages that are missing, which takes root.
apt_install() {
    missing=
    for package; do
        status=$(dpkg-query --show --showformat '${db:Status-Status}' "$package" 2>/dev/null) || :
        [ "$status" = installed ] || missing="$missing $package"
    done
    [ -n "$missing" ] || return 0
    if [ "$(id -u)" != 0 ]; then
        echo "This needs, as root: apt-get install$missing" >&2
        return 1
    fi
    echo "Installing$missing" >&2
    # One source that is out of reach fails the update, though the rest may do.
    apt-get -qq update >&2 || :
    # shellcheck disable=SC2086  # one word a package
    DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=120 \
        install --no-install-recommends $missing >/dev/null
}
