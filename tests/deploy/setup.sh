#!/usr/bin/env bash
# Builds build/kustomize, unless there is a kubectl with a Kustomize that knows components.
# Debian 12's own kubectl is too old.
set -euo pipefail
root=$(realpath "$(dirname "$0")/../..")
# shellcheck source=tests/sdk/environment.sh
source "$root/tests/sdk/environment.sh"

[[ -x $root/build/kustomize ]] && exit 0
[[ $(kubectl version --client 2>/dev/null) == *"Kustomize Version"* ]] && exit 0

echo "Building build/kustomize"
hash go 2>/dev/null || "$root/deploy/install.sh" go
# The last version that builds with Debian's Go 1.19.
GOBIN=$root/build go install sigs.k8s.io/kustomize/kustomize/v5@v5.0.3
