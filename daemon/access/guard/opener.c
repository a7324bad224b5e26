#include "daemon/access/guard/opener.h"

#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <unistd.h>

#include "base/io.h"

enum { FACTS_SIZE = 1024 };

/* Gives "" if the process is gone, hidden, or in a pid namespace above ours. */
static void read_facts(pid_t pid, const char *name, char text[FACTS_SIZE])
{
    snprintf(text, FACTS_SIZE, "/proc/%d/%s", pid, name);
    int fd = open(text, O_RDONLY | O_CLOEXEC);
    ssize_t length = fd >= 0 ? read(fd, text, FACTS_SIZE - 1) : 0;
    text[MAX(length, 0)] = '\0';
    close_fd(&fd);
}

typedef struct {
    uint64_t parent;
    uint64_t session;
} lineage;

/* The line is like "41 (any name) S 40 41 12 ...". */
static lineage lineage_of(pid_t pid)
{
    enum { PARENT = 2, SESSION = 4 };
    char text[FACTS_SIZE];
    read_facts(pid, "stat", text);
    const char *after_name = strrchr(text, ')');
    slice field[SESSION + 2];
    lineage found = {0};
    if (after_name &&
        slice_split(slice_of(after_name), ' ', field, COUNT_OF(field)) == COUNT_OF(field)) {
        slice_to_number(field[PARENT], &found.parent);
        slice_to_number(field[SESSION], &found.session);
    }
    return found;
}

family own_family(void)
{
    family own = {getpid()};
    buffer text = {0};
    read_file("/proc/thread-self/children", MIB, &text);
    slice rest = {buffer_text(&text), text.count};
    for (uint64_t child; slice_take_number(&rest, &child); slice_take(&rest, " "))
        must(map_put(&own.strangers, child, 1));
    VECTOR_FREE(&text);
    return own;
}

static bool is_started_by(uint64_t pid, lineage of_it, const family *daemon)
{
    return of_it.parent == (uint64_t)daemon->pid && !map_find(&daemon->strangers, pid);
}

bool works_for_daemon(pid_t pid, const family *daemon)
{
    lineage own = lineage_of(pid);
    return is_started_by((uint64_t)pid, own, daemon) ||
           is_started_by(own.session, lineage_of((pid_t)own.session), daemon);
}

static void put_program(pid_t pid, json_t *into)
{
    char link[32];
    char program[PATH_MAX] = "";
    snprintf(link, sizeof link, "/proc/%d/exe", pid);
    if (readlink(link, program, sizeof program - 1) < 0) {
        read_facts(pid, "comm", program);
        program[strcspn(program, "\n")] = '\0';
    }
    put_text(into, "program", *program ? program : "unknown");
}

void describe_opener(pid_t pid, json_t *into)
{
    put_number(into, "pid", (uint64_t)pid);
    put_program(pid, into);
    char text[FACTS_SIZE];
    read_facts(pid, "status", text);
    const char *line = strstr(text, "\nUid:\t");
    uint64_t uid;
    if (line && slice_take_number(&(slice){line + 6, strlen(line + 6)}, &uid))
        put_number(into, "uid", uid);
}
