// Asking the node.

// NoAnswer is thrown when the node itself did not answer.
export class NoAnswer extends Error {}

// ask returns the answer to one of the node's questions, or throws the node's reason for giving none.
export async function ask(question, parameters, timeout) {
  const unanswered = () => { throw new NoAnswer(); };
  const response = await fetch(`api/v1/${question}?${new URLSearchParams(parameters)}`,
    { headers: { 'X-Requested-With': 'plait' }, signal: AbortSignal.timeout(timeout) }).catch(unanswered);
  if (!response.ok) throw new Error((await response.text().catch(unanswered)).trim());
  return response.json().catch(unanswered);
}
