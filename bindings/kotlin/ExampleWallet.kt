package example

import kotlinx.coroutines.delay
import mdoc.client.MdocException
import mdoc.client.NetworkOptions
import mdoc.client.Wallet
import mdoc.client.WalletOptions
import java.io.File
import kotlin.system.exitProcess

/** Enrols, shows a code and answers one reader: `ExampleWalletKt ROOT.pem ISSUER_URL < code` */
suspend fun main(arguments: Array<String>) {
    val (root, issuerUrl) = arguments
    val keys =
        ExampleKeys {
            println("fingerprint")
            delay(500)
        }
    // Loopback is allowed for the demo's sake. Leave that out in a real wallet.
    val options = WalletOptions(network = NetworkOptions(allowLoopback = true))
    try {
        Wallet(ExampleStorage(), keys, options).use { wallet ->
            wallet.enroll(issuerUrl, readln(), listOf(File(root).readBytes()), deviceName = "Example")
            showAndAnswer(wallet)
        }
    } catch (error: MdocException) {
        println("Failed: ${error.message}")
        exitProcess(1)
    }
}

private suspend fun showAndAnswer(wallet: Wallet) {
    val elements = listOf("family_name", "given_name", "age_over_NN", "driving_privileges", "expiry_date")
    println(wallet.showCode(mapOf("org.iso.18013.5.1" to elements)).text)

    wallet.nextRequest()?.use { request ->
        // A real app shows the question, and lets the holder choose. This one keeps the given name back.
        val question = request.question()
        println("${question.readerName} asks for ${question.elements.map { it.id }}")
        request.answer(question.elements.filter { it.id != "given_name" })
    }
    wallet.history().filter { it.event == "answered" }.forEach {
        println("${it.delivery} to ${it.recipient}: ${it.elements}")
    }
}
