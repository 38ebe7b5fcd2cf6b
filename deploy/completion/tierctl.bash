# shellcheck shell=bash
# Completion for tierctl. Commands and flags come from its help, and classes from the server.

_tierctl_candidates() {
    local tierctl=$1 command=$2 word=$3

    if [[ $word == -* ]]; then
        "$tierctl" help ${command:+"$command"} | awk '/^  --/ { print $1 }'
    elif [[ -z $command ]]; then
        "$tierctl" help | awk '/^  --/ { exit } /^  [a-z]/ { print $1 }'
    elif [[ $word == pid=* ]]; then
        printf '%s\n' /proc/[0-9]* | sed 's|/proc/|pid=|'
    elif [[ $command == define-class && $word == drop-cache=* ]]; then
        printf 'drop-cache=%s\n' on off auto
    elif [[ $command == define-class ]]; then
        "$tierctl" help define-class | sed -n 's/^  \([a-z-]*=\).*/\1/p'
    else
        local help usage
        help=$("$tierctl" help "$command") usage=${help%%$'\n'*}
        [[ $usage == *SELECTOR* ]] && printf '%s\n' comm= unit= cgroup= pod= user=
        [[ $usage == *SELECTOR* || $usage == *pid=* ]] && echo pid=
        [[ $usage == *CLASS* ]] || return
        printf '%s\n' fast-min= fast-max= max-slowdown= policy= latency-sensitive standard background
        "$tierctl" classes | awk 'NR > 1 && $1 ~ /^[a-z0-9-]+$/ { print $1 }'
    fi
}

_tierctl() {
    local line=${COMP_LINE:0:COMP_POINT} command='' words candidate i
    local word=${line##* }

    COMPREPLY=()
    read -ra words <<<"${line%"$word"}"
    for ((i = 1; i < ${#words[@]}; i++)); do
        case ${words[i]} in
        --) return ;;
        --socket) ((i++)) ;;
        -* | help) ;;
        *) command=${command:-${words[i]}} ;;
        esac
    done
    while read -r candidate; do
        [[ $candidate == "$word"* ]] || continue
        # Bash replaces only what follows the equals sign.
        [[ $word == *=* && $COMP_WORDBREAKS == *=* ]] && candidate=${candidate#*=}
        COMPREPLY+=("$candidate")
    done < <(_tierctl_candidates "$1" "$command" "$word" 2>/dev/null | sort -u)
    if [[ ${#COMPREPLY[@]} == 1 && ${COMPREPLY[0]} == *= ]]; then
        compopt -o nospace 2>/dev/null
    fi
}

complete -o default -F _tierctl tierctl
