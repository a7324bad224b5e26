#include "daemon/common/locations.h"

#include <errno.h>
#include <libgen.h>
#include <limits.h>
#include <unistd.h>

#include "base/io.h"
#include "base/map.h"
#include "base/text.h"
#include "daemon/common/config.h"

const char *system_config_path(void)
{
    return SYSCONFDIR "/sigsift/sigsift.yaml";
}

/* The folder that a variable names, if it is this user's. After `su` it is often someone else's. */
static const char *own_folder_in(const char *variable)
{
    const char *path = secure_getenv(variable);
    if (!path || path[0] != '/')
        return NULL;
    struct stat status;
    if (stat(path, &status) != 0 || status.st_uid != geteuid())
        return NULL;
    return path;
}

static char *private_temporary_folder(void)
{
    return format_text("/tmp/sigsift-%u", geteuid());
}

text_list user_socket_paths(void)
{
    text_list paths = {0};
    const char *runtime = own_folder_in("XDG_RUNTIME_DIR");
    char *fallback = private_temporary_folder();
    if (runtime)
        PUSH(&paths, format_text("%s/sigsift/sigsift.sock", runtime));
    PUSH(&paths, format_text("%s/sigsift.sock", fallback));
    PUSH(&paths, format_text("/run/user/%u/sigsift/sigsift.sock", geteuid()));
    free(fallback);
    return paths;
}

static bool make_private_folder(const char *path)
{
    struct stat status;
    if (!make_folders(path, 0700) || lstat(path, &status) != 0)
        return false;
    errno = EPERM; /* The reason to give if the folder turns out not to be private. */
    bool is_own_folder = S_ISDIR(status.st_mode) && status.st_uid == geteuid();
    bool others_can_write = status.st_mode & (S_IWGRP | S_IWOTH);
    return is_own_folder && !others_can_write;
}

char *prepare_user_socket(void)
{
    text_list paths = user_socket_paths();
    char *path = copy_text(paths.items[0]);
    bool is_safe = make_private_folder(dirname(paths.items[0]));
    text_list_free(&paths);
    if (is_safe)
        return path;
    free(path);
    return NULL;
}

char *default_state_dir(const char *socket)
{
    const char *state = secure_getenv("XDG_STATE_HOME");
    const char *home = own_folder_in("HOME");
    buffer path = {0};
    if (state && state[0] == '/') {
        PRINT(&path, "%s/sigsift", state);
    } else if (home) {
        PRINT(&path, "%s/.local/state/sigsift", home);
    } else {
        char *fallback = private_temporary_folder();
        PRINT(&path, "%s/state", make_private_folder(fallback) ? fallback : "/nonexistent");
        free(fallback);
    }
    if (socket)
        PRINT(&path, "/for-socket-%016lx", hash_text(socket, 0));
    return (char *)path.items;
}

char *beside_program(const char *relative)
{
    char self[PATH_MAX] = "";
    ssize_t length = readlink("/proc/self/exe", self, sizeof self - 1);
    return format_text("%s/%s", length > 0 ? dirname(self) : "/usr/bin", relative);
}

#define SIGNATURES_FROM_BIN "../share/sigsift/signatures"

char *default_signature_dir(void)
{
    char *path = beside_program(SIGNATURES_FROM_BIN);
    /* Once it is installed, sigsift-tools lies apart from the other programs. */
    char *from_tools = beside_program(BIN_FROM_TOOLS "/" SIGNATURES_FROM_BIN);
    if (access(path, F_OK) != 0 && access(from_tools, F_OK) == 0)
        replace_text(&path, copy_text(from_tools));
    free(from_tools);
    char *resolved = realpath(path, NULL);
    if (!resolved)
        return path;
    free(path);
    return resolved;
}

/* The result is to be freed. */
static char *join_to_base(const char *base, const char *path)
{
    if (path[0] == '/')
        return copy_text(path);
    if (base)
        return format_text("%s/%s", base, path);
    char *here = getcwd(NULL, 0);
    char *joined = format_text("%s/%s", here ? here : "/proc/self/cwd", path);
    free(here);
    return joined;
}

char *absolute_path(const char *base, const char *path)
{
    char *joined = join_to_base(base, path);
    buffer clean = {0};
    for (slice name, rest = slice_of(joined); rest.length;) {
        slice_cut(rest, '/', &name, &rest);
        if (name.length && !slice_is(name, "."))
            PRINT(&clean, "/%.*s", (int)name.length, name.text);
    }
    if (clean.count == 0)
        PRINT(&clean, "/");
    free(joined);
    return (char *)clean.items;
}

bool lies_within(const char *path, const char *folder)
{
    slice rest = slice_of(path);
    if (!folder || !slice_take(&rest, folder))
        return false;
    return rest.length == 0 || *rest.text == '/' || has_suffix(folder, "/");
}
