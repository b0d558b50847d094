#!/bin/sh
printf '%s, %s!\n' "${1:-Hello}" "${2:-world}"
