#include "cli/replay/input.h"

#include <fcntl.h>
#include <string.h>

#include "common/alloc.h"
#include "common/cleanup.h"

enum {
	/* 64 MiB. More finds a damaged checksum further on, and takes longer to refuse a file. */
	MAX_BUFFERS_CHECKED = 1024
};

struct buffer {
	struct span unread;
	uint8_t bytes[INPUT_BUFFER_BYTES];
};

struct input {
	int fd;
	bool file_ended, failed;
	struct error error;
	const struct codec *codec; /* of the latest stream; NULL if the file is not compressed */
	void *decoder;		   /* NULL between streams */
	struct buffer file, decoded;
};

/* Moves what is unread to the front, and returns the room behind it. */
static struct span make_room(struct buffer *buffer)
{
	size_t size = span_size(buffer->unread);

	memmove(buffer->bytes, buffer->unread.at, size);
	buffer->unread = (struct span){ buffer->bytes, buffer->bytes + size };
	return (struct span){ buffer->unread.end, buffer->bytes + sizeof(buffer->bytes) };
}

/* Has this many of the file's bytes in hand, unless it ends first. A pipe gives them in pieces. */
static struct span file_bytes(struct input *input, size_t wanted)
{
	while (span_size(input->file.unread) < wanted && !input->file_ended) {
		struct span room = make_room(&input->file);
		ssize_t got = TEMP_FAILURE_RETRY(read(input->fd, room.at, span_size(room)));

		if (got < 0) {
			fail(&input->error, "%m");
			input->failed = true;
		}
		input->file_ended = got <= 0;
		input->file.unread.end += MAX(got, 0);
	}
	return input->file.unread;
}

/* The first failure is the cause of any other. Returns false. */
static bool refuse(struct input *input, const char *why)
{
	if (!input->failed)
		fail(&input->error, "the %s data %s", input->codec->name, why);
	input->failed = true;
	return false;
}

/* Zeros may pad a stream. Anything else that starts none may be one with a damaged header. */
static bool start_stream(struct input *input)
{
	while (span_size(file_bytes(input, 1)) && !*input->file.unread.at)
		input->file.unread.at++;

	struct span head = file_bytes(input, CODEC_MAGIC_BYTES);
	const struct codec *codec = codec_of(head);

	if (!span_size(head))
		return false;
	if (!codec)
		return refuse(input, "is truncated or damaged: stray bytes follow a stream");
	input->codec = codec;
	input->decoder = codec->start();
	if (!input->decoder)
		return refuse(input, "cannot be read: out of memory");
	return true;
}

static void stop_stream(struct input *input)
{
	if (input->codec && input->decoder)
		input->codec->stop(take_pointer(input->decoder));
}

/* One step, which may give no bytes. False at the end. */
static bool decode(struct input *input)
{
	if (input->failed || (!input->decoder && !start_stream(input)))
		return false;

	bool starved = !span_size(file_bytes(input, 1));
	struct span room = make_room(&input->decoded);
	enum codec_status status = input->codec->step(input->decoder, &input->file.unread, &room);

	if (status == CODEC_DAMAGED)
		return refuse(input, "is damaged");
	if (status == CODEC_TOO_LARGE)
		return refuse(input, "needs too much memory to decompress; "
				     "decompress it into a pipe, and give - as the file");
	if (status == CODEC_ENDED)
		stop_stream(input);
	else if (starved && room.at == input->decoded.unread.end)
		return refuse(input, "is truncated");
	input->decoded.unread.end = room.at;
	return true;
}

/* Has this many bytes of the content in hand, unless it ends first. */
static struct span *content(struct input *input, size_t wanted)
{
	if (!input->codec) {
		file_bytes(input, wanted);
		return &input->file.unread;
	}
	while (span_size(input->decoded.unread) < wanted && decode(input))
		continue;
	return &input->decoded.unread;
}

struct input *input_open(const char *path)
{
	int fd = strcmp(path, "-") ? open(path, O_RDONLY | O_CLOEXEC) : dup(STDIN_FILENO);

	if (fd < 0)
		return NULL;

	struct input *input = xnew(struct input);

	input->fd = fd;
	input->file.unread = (struct span){ input->file.bytes, input->file.bytes };
	input->decoded.unread = (struct span){ input->decoded.bytes, input->decoded.bytes };
	input->codec = codec_of(file_bytes(input, CODEC_MAGIC_BYTES));
	return input;
}

bool input_close(struct input *input, struct error *error)
{
	/* If the reader gave up early, a checksum further on may show that damage was the cause. */
	for (int i = 0; input->codec && i < MAX_BUFFERS_CHECKED; i++) {
		input->decoded.unread.at = input->decoded.unread.end;
		if (!decode(input))
			break;
	}

	bool whole = !input->failed;

	if (!whole)
		fail(error, "%s", input->error.text);
	stop_stream(input);
	close(input->fd);
	free(input);
	return whole;
}

int input_byte(struct input *input)
{
	struct span *unread = input->codec ? &input->decoded.unread : &input->file.unread;

	if (!span_size(*unread) && !span_size(*content(input, 1)))
		return -1;
	return *unread->at++;
}

size_t input_peek(struct input *input, void *bytes, size_t size)
{
	const struct span *unread = content(input, size);

	size = MIN(size, span_size(*unread));
	memcpy(bytes, unread->at, size);
	return size;
}

size_t input_read(struct input *input, void *bytes, size_t size)
{
	size_t done = 0;

	for (struct span *unread; done < size && span_size(*(unread = content(input, 1)));) {
		size_t piece = MIN(size - done, span_size(*unread));

		memcpy((uint8_t *)bytes + done, unread->at, piece);
		unread->at += piece;
		done += piece;
	}
	return done;
}
