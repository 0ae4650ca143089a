package cases

import example.ExampleKeys
import example.ExampleStorage
import kotlinx.coroutines.CompletableDeferred
import kotlinx.coroutines.awaitCancellation
import kotlinx.coroutines.cancelAndJoin
import kotlinx.coroutines.coroutineScope
import kotlinx.coroutines.launch
import kotlinx.coroutines.withTimeout
import mdoc.client.CallbackException
import mdoc.client.MdocException
import mdoc.client.NetworkOptions
import mdoc.client.Reader
import mdoc.client.ReaderOptions
import mdoc.client.Wallet
import mdoc.client.WalletOptions
import java.io.File
import java.time.LocalDate

private var prompt: suspend () -> Unit = {}
private val wanted = mapOf("org.iso.18013.5.1" to listOf("family_name", "birth_date", "driving_privileges"))

/** What the example leaves out: a session nearby, a MAC, and prompts that fail. tests/e2e/test_bindings.py runs it. */
suspend fun main(arguments: Array<String>) {
    val roots = listOf(File(arguments[0]).readBytes())
    val network = NetworkOptions(allowLoopback = true)
    val storage = ExampleStorage()
    val keys = ExampleKeys { prompt() }
    val reader = Reader(ReaderOptions(roots = roots, network = network))
    Wallet(storage, keys, WalletOptions(network = network)).use {
        check(codeOf { it.enroll(arguments[1], "no code", roots) } == "token-refused")
        it.enroll(arguments[1], readln(), roots)
        check(it.fetch(2u, mac = true) == 2u)
    }
    check(storage.names("").none { it.endsWith(".key") })
    showNearby(Wallet(storage, keys), reader)
    println("passed")
}

private suspend fun showNearby(
    wallet: Wallet,
    reader: Reader,
) {
    val session = wallet.startSession()
    val theirs = reader.startSession(session.code())
    check(theirs.peripheralUuid().contentEquals(session.serviceUuid()))
    val asked = checkNotNull(session.receive(theirs.request(wanted))).elements

    prompt = { throw CallbackException.Cancelled() }
    check(codeOf { session.answer(asked) } == "cancelled")
    prompt = { error("the sensor is broken") }
    check(codeOf { session.answer(asked) } == "key")
    cancelDuringThePrompt { session.answer(asked) }
    check(wallet.history().isEmpty())

    prompt = {}
    val licence = theirs.receive(session.answer(asked)).single()
    session.end()
    check(licence.hasHolderBinding() && licence.isRevocationChecked() && licence.givenName() == null)
    check(checkNotNull(licence.birthDate()) < LocalDate.now() && licence.mayDrive("B").allowed == true)
    check(licence.mayDrive("B", LocalDate.of(1900, 1, 1)).allowed == false)
    check(wallet.copies().size == 1)
}

private suspend fun cancelDuringThePrompt(call: suspend () -> Unit) =
    coroutineScope {
        val isOpen = CompletableDeferred<Unit>()
        val isClosed = CompletableDeferred<Unit>()
        prompt = {
            try {
                isOpen.complete(Unit)
                awaitCancellation()
            } finally {
                isClosed.complete(Unit)
            }
        }
        val job = launch { call() }
        isOpen.await()
        job.cancelAndJoin()
        withTimeout(30_000) { isClosed.await() }
    }

private suspend fun codeOf(call: suspend () -> Unit): String? =
    try {
        call()
        null
    } catch (error: MdocException) {
        error.code()
    }
