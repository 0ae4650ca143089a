package example

import mdoc.client.Storage
import java.util.concurrent.ConcurrentHashMap

/** It ends with the program. A real app has a table of names and bytes in its database. */
class ExampleStorage : Storage {
    private val contents = ConcurrentHashMap<String, ByteArray>()

    override fun read(name: String): ByteArray? = contents[name]

    override fun write(
        name: String,
        content: ByteArray,
    ) {
        contents[name] = content
    }

    override fun remove(name: String) {
        contents.remove(name)
    }

    override fun names(prefix: String): List<String> = contents.keys.filter { it.startsWith(prefix) }
}
