/* Finds the files that a scan is to send: in trees, in a list, or on standard input. */
#pragma once

#include <regex.h>

#include "daemon/client/scan_session.h"

typedef struct {
    scan_session *session;
    text_list excludes;
    VECTOR(regex_t) excluded_folders;
    bool stays_on_file_system;
    int input_fd; /* A regular file with what standard input held, until it is sent; or -1. */

    char *here;
    size_t root_length;  /* Of the absolute path that is being walked. */
    char *listed_folder; /* The last folder that a list named. */
} scan_input;

/* These complain if they fail. */
bool exclude_folders(scan_input *in, const char *expression);
bool take_standard_input(scan_input *in);

bool is_standard_input(const char *path);
void scan_named(scan_input *in, const char *path);

/* `name` is the list's. Returns false, after a complaint, unless all of it could be read. */
bool scan_listed(scan_input *in, int fd, const char *name, char separator);

void scan_input_release(scan_input *in);
