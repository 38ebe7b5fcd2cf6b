/* Code that treats an address as a number, or an annotated pointer as bytes, pins its object. */
#include <stddef.h>
#include <stdint.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/uio.h>
#include <unistd.h>

#include "migrate.h"

static struct node {
	size_t kind;
	char *TOBJ_MANAGED text;
} node, other;

static int sockets[2];

static void copy_bytes(char *to, const char *from, size_t size)
{
	while (size--)
		*to++ = *from++;
}

static void copy_upwards(void *to, const void *from, size_t size)
{
	copy_bytes(to, from, size);
}

static void copy_downwards(void *to, const void *from, size_t size)
{
	while (size--)
		((char *)to)[size] = ((const char *)from)[size];
}

static void copy_words(void *to, const void *from, size_t size)
{
	const uintptr_t __attribute__((may_alias)) *word = from;

	for (size_t i = 0; i < size / sizeof(*word); i++)
		((uintptr_t __attribute__((may_alias)) *)to)[i] = word[i];
}

static void copy_through_integer(void *to, const void *from, size_t size)
{
	for (size_t offset = 0; offset < size; offset += sizeof(uintptr_t)) {
		uintptr_t word;

		memcpy(&word, (const char *)from + offset, sizeof(word));
		memcpy((char *)to + offset, &word, sizeof(word));
	}
}

static void copy_through_socket(void *to, const void *from, size_t size)
{
	require(send(sockets[0], from, size, MSG_NOSIGNAL) == (ssize_t)size);
	require(read(sockets[1], to, size) == (ssize_t)size);
}

static void check_copy(void (*copy)(void *to, const void *from, size_t size))
{
	node.text = strdup("copied");
	copy(&other, &node, sizeof(node));
	require_objects(0, 1);
	puts(other.text);
	free(node.text);
}

static void relative_pointer(void)
{
	static intptr_t offset;

	node.text = strdup("relative");
	offset = (intptr_t)node.text - (intptr_t)&offset;
	require_objects(0, 1);
	puts((char *)((intptr_t)&offset + offset));
	free(node.text);
}

static void order_of_two_objects(void)
{
	node.text = strdup("short");
	other.text = calloc(1, 1000);

	int before = (uintptr_t)node.text < (uintptr_t)other.text;

	require_objects(0, 2);
	printf("%d\n", before == (node.text < other.text));
	free(node.text);
	free(other.text);
}

static void arithmetic_within_one_object(void)
{
	static long *TOBJ_MANAGED numbers;

	numbers = calloc(8, sizeof(*numbers));

	const long *end = numbers + 8;

	printf("%td %td %zu\n", end - numbers, numbers - end, (uintptr_t)end - (uintptr_t)numbers);
	printf("%d %d %d\n", numbers < end, numbers >= end, numbers <= end - 8);
	require_tiered(1);
	free(numbers);
}

static void printed_address(void)
{
	char text[32];
	void *address;

	node.text = strdup("printed");
	snprintf(text, sizeof(text), "%p", (void *)node.text);
	require_objects(0, 1);
	require(sscanf(text, "%p", &address) == 1);
	puts(address);
	free(node.text);
}

static void gathered_write(void)
{
	static struct {
		char *TOBJ_MANAGED base;
		size_t length;
	} chunks[2], *first = chunks;

	for (int i = 0; i < 2; i++) {
		chunks[i].base = strdup("chunk\n");
		chunks[i].length = 6;
	}
	fflush(stdout);
	require(writev(STDOUT_FILENO, (struct iovec *)first, 2) == 12);
	free(chunks[0].base);
	free(chunks[1].base);
}

static void read_only_table(void)
{
	struct node *table =
		mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	table[9].text = strdup("frozen");
	require(mprotect(table, 4096, PROT_READ) == 0);
	require_objects(0, 1);
	puts(table[9].text);
	free(table[9].text);
	munmap(table, 4096);
}

static void argument_vector(void)
{
	static char *TOBJ_MANAGED arguments[5];
	char **vector = (char **)arguments;

	arguments[0] = strdup("echo");
	arguments[1] = "-n";
	arguments[2] = strdup("from");
	arguments[3] = strdup("exec");
	fflush(stdout);
	execv("/bin/echo", vector);
	require(!"execv() returns");
}

int main(void)
{
	require(socketpair(AF_UNIX, SOCK_STREAM, 0, sockets) == 0);
	check_copy(copy_upwards);
	check_copy(copy_downwards);
	check_copy(copy_words);
	check_copy(copy_through_integer);
	check_copy(copy_through_socket);
	relative_pointer();
	order_of_two_objects();
	arithmetic_within_one_object();
	printed_address();
	gathered_write();
	read_only_table();
	argument_vector();
}
