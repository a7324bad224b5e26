/*
 * Closing a socket can block for as long as its owner likes, through SO_LINGER, and so can closing
 * one that has such a socket waiting in it. Clients can send us either, and the loop must not wait.
 */
#pragma once

/* Returns `fd`; or, for a socket, a harmless stand-in that is no regular file either. */
int replace_if_socket(int fd);

/* Takes a client's connection. */
void close_without_blocking(int fd);
