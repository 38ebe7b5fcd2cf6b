"""Services whose memory is a language's heap. Each request makes garbage."""
import subprocess
import sys

from harness.services.service import VALUE_BYTES, Service, value

# The values repeat, since reading them all would take the guest minutes. No page holds one twice.
DISTINCT_VALUES = 2000

JAVA = """
import java.io.*;
import java.nio.file.*;
import java.util.*;

class Cache {
    public static void main(String[] arguments) throws IOException {
        var lines = Files.readAllLines(Path.of("values"));
        var entries = new HashMap<Integer, byte[]>();
        while (entries.size() < Integer.parseInt(arguments[0]))
            entries.put(entries.size(), lines.get(entries.size() % lines.size()).getBytes());
        var requests = new BufferedReader(new InputStreamReader(System.in));
        for (String request; (request = requests.readLine()) != null; ) {
            var found = new ArrayList<String>();
            for (String key : request.split(" "))
                found.add(new String(entries.get(Integer.valueOf(key))));
            System.out.println(found.get(0));
        }
    }
}
"""
JAVASCRIPT = """
const {readFileSync, writeSync} = require("fs");
const lines = readFileSync("values", "latin1").split("\\n").map(line => Buffer.from(line));
const entries = new Map();
while (entries.size < Number(process.argv[2]))
    entries.set(entries.size, {text: lines[entries.size % lines.length].toString("latin1")});
require("readline").createInterface({input: process.stdin}).on("line", request => {
    const found = request.split(" ").map(key => entries.get(Number(key)).text.toLowerCase());
    writeSync(1, found[0] + "\\n");
});
"""
PYTHON = """
import sys
lines = open("values").read().split("\\n")
entries = {key: {"text": lines[key % len(lines)].lower()} for key in range(int(sys.argv[1]))}
for request in sys.stdin:
    print([entries[int(key)]["text"].lower() for key in request.split()][0])
"""
PERL = r"""
open my $values, "values";
chomp(my @lines = <$values>);
my %entries;
$entries{$_} = {text => lc $lines[$_ % @lines]} for 0 .. $ARGV[0] - 1;
$| = 1;
while (<STDIN>) { print +(map { lc $entries{$_}{text} } split)[0], "\n" }
"""


class Heap(Service):
    """A large map that lives long, of which a twentieth is read."""

    reply_end = b"\n"

    @classmethod
    def value(cls, key):
        return value(key % DISTINCT_VALUES)

    @classmethod
    def prepare(cls, folder):
        (folder / "values").write_bytes(b"\n".join(map(value, range(DISTINCT_VALUES))))

    @classmethod
    def request(cls, keys):
        return b" ".join(b"%d" % key for key in keys) + b"\n"

    def warm(self, *command):
        """Starts it, and asks until its loop has been compiled."""
        connection = self.spawn_connected(*command, str(self.keys))
        for _ in range(4000):
            self.ask(connection, self.request(range(10)))
        return [connection]


class Jvm(Heap):
    name, keys, hot_keys = "jvm", 280_000, 14_000
    cold_bytes = (keys - hot_keys) * VALUE_BYTES

    @classmethod
    def prepare(cls, folder):
        super().prepare(folder)
        (folder / "Cache.java").write_text(JAVA)
        subprocess.run(["javac", folder / "Cache.java"], check=True)

    def start(self):
        return self.warm("java", "-XX:+UseG1GC", "-Xms512m", "-Xmx512m", "-Xmn64m", "Cache")


class Node(Heap):
    name, keys, hot_keys = "node", 220_000, 11_000
    cold_bytes = (keys - hot_keys) * VALUE_BYTES

    @classmethod
    def prepare(cls, folder):
        super().prepare(folder)
        (folder / "cache.js").write_text(JAVASCRIPT)

    def start(self):
        return self.warm("node", "--max-old-space-size=768", "cache.js")


class Python(Heap):
    name, keys, hot_keys = "python", 200_000, 10_000
    cold_bytes = (keys - hot_keys) * VALUE_BYTES

    def start(self):
        return self.warm(sys.executable, "-uc", PYTHON)


class Perl(Python):
    name = "perl"

    def start(self):
        return self.warm("perl", "-e", PERL)
