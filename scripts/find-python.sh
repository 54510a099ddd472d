#!/bin/sh
# Print the path of a Python that is new enough, or say in one line that there is none.
pyenv=${PYENV_ROOT:-$HOME/.pyenv}/versions
for python in ${PYTHON:+"$PYTHON"} python3 python3.12 python3.13 python3.14 \
    "$pyenv"/3.1[2-9]*/bin/python; do
    if "$python" -c 'import sys, ensurepip; sys.exit(sys.version_info < (3, 12))' 2>/dev/null; then
        exec "$python" -c 'import sys; print(sys.executable)'
    fi
done
echo "lbdp_bayes needs Python 3.12 or newer, with venv: install it, or set PYTHON=/path/to/python." >&2
exit 1
