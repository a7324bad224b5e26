# shellcheck shell=bash
# Completes sigsift and sigsiftd from what their own --help says.
_sigsift() {
    local current=${COMP_WORDS[COMP_CWORD]} word command=() choices=
    local commands="scan events status ping reload update rollback check quarantine allow derive import-clamd"
    for word in "${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
        [[ $1 == *sigsift && ${#command[@]} == 0 && " $commands " == *" $word "* ]] && command=("$word")
    done
    if [[ $current == -* ]]; then
        choices="--help $("$1" "${command[@]}" --help | grep -oE -- '--[a-z-]+' | sort -u)"
    elif [[ ${command[*]} == quarantine && ! " ${COMP_WORDS[*]:0:COMP_CWORD} " =~ \ (list|restore|delete)\  ]]; then
        choices="list restore delete"
    elif [[ $1 == *sigsift && ${#command[@]} == 0 && $3 != --* ]]; then
        choices=$commands
    fi
    mapfile -t COMPREPLY < <(compgen -W "$choices" -- "$current")
}
complete -o default -F _sigsift sigsift sigsiftd
