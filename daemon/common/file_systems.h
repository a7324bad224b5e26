/* Asks the kernel about the file system of an open file, and about its other users. */
#pragma once

#include "base/basics.h"

typedef enum { LOCAL_FILES, REMOTE_FILES, NO_FILES } file_system_kind;

file_system_kind file_system_of(int fd);

/* Such as /proc and /sys, whose "files" are not stored anywhere, and may block or never end. */
bool is_kernel_file_system(int fd);

/*
 * Whether anyone has the file open or mapped for writing. False if that cannot be told, as for
 * another user's file without CAP_LEASE. Only for local file systems.
 */
bool has_writer(int fd);
