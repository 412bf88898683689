#!/usr/bin/env bash
# Makes the image's whole file system in a new folder, from the binary and this Debian system.
#
#   deploy/container/rootfs.sh build/pillion build/rootfs
set -euo pipefail
shopt -s inherit_errexit
umask 022

if (($# != 2)); then
  echo "usage: $0 PILLION FOLDER" >&2
  exit 2
fi
binary=$1 root=$2
libraries=/usr/lib/$(gcc -print-multiarch)

# What is opened by name at run time. MySQL 8 logs in through one of the client's plug-ins.
loaded_libraries() {
  "$(dirname "$0")/../driver-libraries.sh" | awk -v folder="$libraries" '{ print folder "/" $1 }'
  printf '%s\n' "$libraries"/libmariadb3/plugin/*.so
}

# ldd fails for a missing argument, but only prints a missing dependency.
linked_libraries() {
  local report
  report=$(ldd "$@")
  if grep 'not found' <<<"$report" >&2; then return 1; fi
  grep -oP '/\S+(?= \(0x)' <<<"$report"
}

# dpkg knows some files under /lib and others under /usr/lib, so one of two spellings is unknown.
packages_of() {
  realpath "$@" | sed -n 'p; s|^/usr||p' | { xargs dpkg-query --search 2>/dev/null || true; } |
    cut -d : -f 1 | sort -u
}

loaded=$(loaded_libraries)
mapfile -t loaded_files <<<"$loaded"
linked=$(linked_libraries "$binary" "${loaded_files[@]}")
mapfile -t files < <(printf '%s\n' "$loaded" "$linked" | sort -u)

mkdir "$root"
install --strip "$binary" "$root/daprd"
mkdir -p "$root"/{dev,etc,proc,tmp,usr/bin,usr/lib/ssl,usr/share,var/lib/pillion}
ln -s ../../daprd "$root/usr/bin/pillion"
cp --parents --dereference -t "$root" "${files[@]}" /etc/os-release

# The authorities, where OpenSSL and libcurl each look for them, and the time zones for CEL.
cp --parents -t "$root" /etc/ssl/certs/ca-certificates.crt
ln -s /etc/ssl/certs "$root/usr/lib/ssl/certs"
ln -s /etc/ssl/certs/ca-certificates.crt "$root/usr/lib/ssl/cert.pem"
cp -R /usr/share/zoneinfo "$root/usr/share"
rm -rf "$root"/usr/share/zoneinfo/{localtime,posix,right}

# The container engine mounts its own over these two. libpq looks its user up.
touch "$root"/etc/{hosts,resolv.conf}
echo 'hosts: files dns' >"$root/etc/nsswitch.conf"
echo 'nonroot:x:65532:65532::/var/lib/pillion:/sbin/nologin' >"$root/etc/passwd"
echo 'nonroot:x:65532:' >"$root/etc/group"

# Each package's licence, and its version where vulnerability scanners look for it.
mapfile -t packages < <(packages_of "${files[@]}")
packages+=(ca-certificates tzdata)
printf '/usr/share/doc/%s/copyright\n' "${packages[@]}" | xargs cp --parents -t "$root"
mkdir -p "$root/var/lib/dpkg/status.d"
dpkg-query --status "${packages[@]}" |
  awk -v RS= -v folder="$root/var/lib/dpkg/status.d" '{ print >(folder "/" $2) }'

chmod -R a+rX "$root"
chmod 1777 "$root/tmp"
