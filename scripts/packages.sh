# shellcheck shell=bash
# Shared by the scripts that install what they need.

# Each argument is a Debian package, a colon, and a program or a file that shows it is installed.
install_missing() {
  local missing=() need apt
  for need in "$@"; do
    [[ -e ${need#*:} ]] || command -v "${need#*:}" >/dev/null || missing+=("${need%%:*}")
  done
  if ((${#missing[@]})); then
    if ! command -v apt-get >/dev/null; then
      echo "This needs these Debian packages, or their equivalents: ${missing[*]}" >&2
      exit 2
    fi
    echo "Installing packages: ${missing[*]}" >&2
    apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300)
    ((EUID == 0)) || apt=(sudo "${apt[@]}")
    "${apt[@]}" update
    "${apt[@]}" install -y --no-install-recommends "${missing[@]}" >/dev/null
  fi
}
